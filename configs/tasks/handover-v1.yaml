# The episodes of the benchmark task handover-v1: gymnasium.make("cfml/CellFree-v1", config="tasks/handover-v1")
system:
  clusters: distributed
  user_speed_kmh: 72
  shadowing_db: 6
  shadowing_distance_m: 100
reports:
  error_db: 3
  step_db: 1
episode:
  steps: 200
  step_s: 0.1
  mobility: waypoint
  link_delay_s: 0.1
  link_cost: 1
