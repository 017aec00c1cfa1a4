# A thousand APs at the density of the paper.
system:
  aps: 1000
  users: 900
  clusters: 250
  area_m: 10000
