# The power network of the shipped model; see shipped.py.
train:
  parts: power
  epochs: 6
  learning_rate: 3e-3
  cache_mb: 5000
