# The training data of the benchmark task book-v1: cfml generate --config tasks/book-v1 --out DIR
association: dcc
system:
  aps: 100
  users: 40
  ap_antennas: 4
  user_antennas: 1
  clusters: distributed
  precoder: mrt
  mmse_regulariser: book
  pilots: 10
  pilot_assignment: dcc
  coherence_samples: 200
  ap_power_mw: 200
  noise_dbm: -94
  fronthaul_gbps: inf
  cap: none
  path_loss: log-distance
  ap_height_m: 11.5
  user_height_m: 1.5
  shadowing_distance_m: 12.984  # 2^(-d / 9 m)
  fading: local-scattering
  elevation_spread_deg: 15
energy:
  bandwidth_mhz: 20
generate:
  drops: 1000
  verify: 0
