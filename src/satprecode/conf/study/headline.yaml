name: headline
figures:
  operating_points:
    points:
      - {power_dbm: 20, phase_var: 0.5}
      - {power_dbm: 35, phase_var: 0.05}
      - {power_dbm: 35, phase_var: 0.5}
      - {power_dbm: 50, phase_var: 0.05}
      - {power_dbm: 50, phase_var: 0.5}
  unseen_sizes:
    points:
      - {num_users: 12}
      - {num_users: 96}
      - {num_satellites: 2}
      - {num_satellites: 8}
      - {array: 6x6}
      - {array: 16x16}
