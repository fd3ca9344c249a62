# The figures of the paper. The scenario's defaults are 35 dBm and a phase variance of 0.5.
name: paper
figures:
  power_small_phase_error:
    vary: power_dbm
    values: [20, 25, 30, 35, 40, 45, 50]
    fixed: {phase_var: 0.05}
  power_large_phase_error:
    vary: power_dbm
    values: [20, 25, 30, 35, 40, 45, 50]
    fixed: {phase_var: 0.5}
  k_factor: {vary: k_factor_db, values: [0, 5, 10, 15, 20, 25, 30]}
  phase_var:
    vary: phase_var
    values: [0, 0.1, 0.2, 0.4, 0.6, 0.8, 1]
    fixed: {k_factor_db: 25}
  satellites: {vary: num_satellites, values: [1, 2, 3, 4, 5, 6, 7, 8]}
  users: {vary: num_users, values: [12, 18, 24, 30, 36, 42, 48]}
  convergence: {kind: convergence, values: [0, 1, 2, 3, 4, 6, 8, 10, 15, 20]}
  running_time: {kind: time}
  map: {kind: map}
  independence: {kind: independence, values: [15, 30, 60, 120, 240, 480]}  # kHz
