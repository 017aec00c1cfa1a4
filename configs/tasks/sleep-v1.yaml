# The episodes of the benchmark task sleep-v1: gymnasium.make("cfml/CellFree-v1", config="tasks/sleep-v1")
# The cost of a step is its backlog in steps, and about 3 for each AP that is awake.
objective: fair
system:
  clusters: distributed
energy:
  bandwidth_mhz: 10
episode:
  steps: 400
  step_s: 0.01
  traffic: files
  file_mbit: 4
  files_per_s: 1.25
  wake_delay_s: 0.05
  rate_weight: 0
  delay_weight: 100
  energy_weight: 0.6
