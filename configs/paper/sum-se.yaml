# The distribution of sum SE, with optimal and equal power.
system:
  ap_antennas: 22
  fronthaul_gbps: 14
