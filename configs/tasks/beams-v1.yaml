# The system of the benchmark task beams-v1. Beams need no labels: cfml train --config tasks/beams-v1 --out DIR
system:
  aps: 12
  users: 20
  ap_antennas: 2
  user_antennas: 1
  beams: central
  precoder: c-mmse
  se_bound: known
  coherence_samples: 1000000000  # so that the pilots cost no SE
  ap_power_mw: 200
  noise_dbm: -94
  fronthaul_gbps: inf
  cap: none
  area_m: 500
  path_loss: log-distance
  ap_height_m: 11.5
  user_height_m: 1.5
  shadowing_distance_m: 12.984  # 2^(-d / 9 m)
