# Ten times the paper, at its density.
system:
  aps: 100
  users: 150
  clusters: 25
  area_m: 3162
