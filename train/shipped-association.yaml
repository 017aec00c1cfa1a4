# The association network of the shipped model; see shipped.py.
train:
  parts: association
  epochs: 32
  learning_rate: 3e-3
  cache_mb: 1000
