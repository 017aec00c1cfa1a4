# The training data of the benchmark task paper-v1: cfml generate --config tasks/paper-v1 --out DIR
generate:
  drops: 10000
