# The terminal's antennas as an unseen size, and its receivers.
name: terminals
schemes: [dtn, ms_wsr, pricing]  # in place of `all`
figures:
  scale_terminal: {vary: terminal.array, values: [1x1, 2x2, 3x3, 4x4]}
  receivers:
    vary: terminal.receiver
    values: [beam, mmse, sic]
    fixed: {terminal.array: 2x2}
