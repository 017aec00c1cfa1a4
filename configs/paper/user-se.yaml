# The distribution of each user's SE, with optimal and equal power.
system:
  ap_antennas: 22
  fronthaul_gbps: 14
