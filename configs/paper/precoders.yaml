# ZF, MMSE and MRT.
system:
  ap_antennas: 24
  user_antennas: 1
  fronthaul_gbps: 14
