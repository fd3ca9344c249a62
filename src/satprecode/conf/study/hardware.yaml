# What each impairment costs alone and all together, and what knowing of it wins back.
name: hardware
figures:
  antenna_limit:
    vary: hardware.antenna_headroom_db
    values: [0, 1, 2, 4]
    fixed: &high_power {power_dbm: 50}
    blind: &blind [ms_wsr, beamnet]
  gain_error:
    vary: hardware.gain_error_db
    values: [0, 0.5, 1, 2]
    fixed: *high_power
    blind: *blind
  phase_error:
    vary: hardware.phase_error_deg
    values: [0, 2, 5, 15]
    fixed: *high_power
    blind: *blind
  pointing_error:
    vary: hardware.pointing_error_deg
    values: [0, 0.1, 0.3, 1]
    fixed: *high_power
    blind: *blind
  modulation:
    vary: hardware.mcs
    values: [null, 256qam, 64qam]
    fixed: *high_power
    blind: *blind
  practical:
    vary: power_dbm
    values: [20, 35, 50]
    fixed: {hardware: practical}
    blind: *blind
  antenna_loads:
    kind: loads
    points: [{hardware: ideal}, {hardware: practical}]
    fixed: *high_power
    blind: [ms_wsr]
