# Algorithm 2 against exhaustive search, on a small network.
system:
  aps: 4
  users: 3
  ap_antennas: 8
  fronthaul_gbps: 3
