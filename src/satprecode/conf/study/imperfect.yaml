# The rate against each error of the CSI, for schemes that are told of it and for blind ones.
name: imperfect
schemes: [dtn, beamnet, ms_wsr, fleetnet]  # in place of `all`
figures:
  angle_error:
    vary: csi_error.angle_deg
    values: [0, 0.25, 0.5, 1, 2]
    fixed: &high_power {power_dbm: 50}
    blind: &blind [ms_wsr, fleetnet]
  position_error:
    vary: csi_error.position_km
    values: [0, 2, 5, 10, 20]
    fixed: *high_power
    blind: *blind
  link_gain_error:
    vary: csi_error.gain_db
    values: [0, 1, 2, 4]
    fixed: *high_power
  phase_var_mismatch:  # The satellites believe that their phases agree well.
    vary: csi_error.phase_var
    values: [0, 0.5, 2]
    fixed: {phase_var: 0.05}
    blind: *blind
  k_factor_mismatch:
    vary: csi_error.k_factor_db
    values: [-20, -10, 0]
    fixed: {phase_var: 0.05}
    blind: *blind
