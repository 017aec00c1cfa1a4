# A W&B sweep. After `wandb login` and `cfml generate --config datasets/paper.yaml --out datasets/paper`:
#   wandb sweep train/sweep.yaml
#   wandb agent SWEEP_ID
program: train/sweep_trial.py
command: ["${env}", python, "${program}", datasets/paper, "${args_json}"]
method: bayes
metric: {name: val/se_share, goal: maximize}
parameters:
  learning_rate: {distribution: log_uniform_values, min: 0.0005, max: 0.01}
  width: {values: [16, 32, 64]}
  depth: {values: [2, 3, 4]}
  loss: {values: [blend, imitation, se]}
