# The training data of the benchmark task shift-v1: cfml generate --config tasks/shift-v1 --out DIR
# It is the paper's system; the test is not.
generate:
  drops: 10000
