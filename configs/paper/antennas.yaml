# Sum SE against the antennas at each AP.
system:
  fronthaul_gbps: 14
