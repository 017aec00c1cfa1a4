# Streets under the 3GPP urban micro model, with users in hotspots and correlated shadowing.
system:
  path_loss: urban-micro
  carrier_mhz: 3500
  ap_height_m: 10
  user_height_m: 1.5
  hotspots: 3
  shadowing_distance_m: 13
