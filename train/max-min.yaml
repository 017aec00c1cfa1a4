# A controller for the objective max-min. Give this file to both generate and train.
objective: max-min
generate:
  drops: 10000
train:
  epochs: 14
  depth: 5
