# The training data of the benchmark task large-v1: cfml generate --config tasks/large-v1 --out DIR
system:
  aps: 100
  users: 150
  clusters: 25
  area_m: 3162
generate:
  drops: 250
  verify: 0
