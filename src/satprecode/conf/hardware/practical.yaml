# Our own assumptions about a good payload, not a vendor's figures.
defaults:
  - ideal
  - _self_

antenna_headroom_db: 0
gain_error_db: 0.5
phase_error_deg: 5
pointing_error_deg: 0.3
mcs: 64qam
