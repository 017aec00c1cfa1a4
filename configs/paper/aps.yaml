# Sum SE against the number of APs, with 240 antennas in all.
system:
  user_antennas: 1
  fronthaul_gbps: 14
