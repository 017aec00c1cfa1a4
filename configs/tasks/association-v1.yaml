# The training data of the benchmark task association-v1: cfml generate --config tasks/association-v1 --out DIR
association: search
system:
  clusters: distributed
generate:
  drops: 10000
