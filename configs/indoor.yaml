# An open office under the 3GPP indoor hotspot model.
system:
  aps: 12
  ap_layout: grid
  area_m: 80
  wrap_around: false
  path_loss: indoor-hotspot
  carrier_mhz: 3500
  ap_height_m: 3
  user_height_m: 1
  ap_power_mw: 1
  pilot_power_mw: 1
