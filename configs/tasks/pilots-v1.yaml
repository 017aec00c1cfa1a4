# The training data of the benchmark task pilots-v1: cfml generate --config tasks/pilots-v1 --pilots search --out DIR
objective: max-min
system:
  precoder: mmse
  pilots: 10
generate:
  drops: 2000
