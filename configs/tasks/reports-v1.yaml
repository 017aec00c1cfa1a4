# The training data of the benchmark task reports-v1: cfml generate --config tasks/reports-v1 --out DIR
objective: max-min
reports:
  error_db: 3
generate:
  drops: 10000
