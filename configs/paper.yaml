# The paper's main system. These are also the defaults.
system:
  aps: 10
  users: 15
  ap_antennas: 22
  user_antennas: 2
  streams: 1
  fronthaul_gbps: 14
  clusters: 4
