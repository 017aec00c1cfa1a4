# Algorithm 1's objective, iteration by iteration.
system:
  ap_antennas: 22
  fronthaul_gbps: 14
