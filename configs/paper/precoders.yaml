# ZF, MMSE and MRT.
system:
  ap_antennas: 24
  user_antennas: 1
  fronthaul_gbps: 14
audit:
  draws: 400
statistics:
  method: sampled
  draws: 400
