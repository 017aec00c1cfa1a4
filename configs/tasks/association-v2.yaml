# The training data of the benchmark task association-v2: cfml generate --config tasks/association-v2 --out DIR
association: search
system:
  clusters: distributed
generate:
  drops: 10000
