name: scalability
figures:
  scale_satellites: {vary: num_satellites, values: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
  scale_users: {vary: num_users, values: [12, 24, 36, 48, 60, 72, 84, 96]}
  scale_array: {vary: array, values: [4x4, 6x6, 8x8, 10x10, 12x12, 16x16, 24x24, 32x32]}
  scale_together:
    points:
      - {num_users: 12, num_satellites: 2, array: 4x4}
      - {num_users: 24, num_satellites: 8, array: 6x6}
      - {num_users: 48, num_satellites: 5, array: 10x10}
      - {num_users: 96, num_satellites: 2, array: 16x16}
      - {num_users: 96, num_satellites: 10, array: 32x32}
# These join if the scenario's terminal is more than one antenna with one stream.
terminal_figures:
  scale_terminal: {vary: terminal.array, values: [1x1, 2x2, 3x3, 4x4]}
