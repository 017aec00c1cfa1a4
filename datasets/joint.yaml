# Association and power together, for joint control: a few minutes.
association: search
generate:
  drops: 10000
