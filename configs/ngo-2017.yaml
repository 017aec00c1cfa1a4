# Ngo, Ashikhmin, Yang, Larsson and Marzetta, "Cell-Free Massive MIMO Versus Small Cells", 2017.
objective: max-min
system:
  aps: 100
  users: 40
  ap_antennas: 1
  user_antennas: 1
  clusters: distributed
  precoder: mrt
  pilots: 20
  pilot_assignment: random
  coherence_samples: 200
  ap_power_mw: 200
  fronthaul_gbps: inf
  cap: none
  shadowing_db: 8
  shadowing_beyond_m: 50
energy:
  bandwidth_mhz: 20
