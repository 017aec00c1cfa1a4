# One stream against two.
system:
  ap_antennas: 18
  fronthaul_gbps: 18
