# A controller for the objective fair. Give this file to both generate and train.
objective: fair
generate:
  drops: 10000
train:
  epochs: 8
