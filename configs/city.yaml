# A thousand APs at the density of the paper. The audit would take a minute a drop.
system:
  aps: 1000
  users: 900
  clusters: 250
  area_m: 10000
audit:
  draws: 0
