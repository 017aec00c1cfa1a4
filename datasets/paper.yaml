# The paper's system with optimal power: seconds to make.
generate:
  drops: 20000
