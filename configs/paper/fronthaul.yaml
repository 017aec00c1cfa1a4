# Sum SE against the fronthaul's capacity.
system:
  ap_antennas: 12
