# Every scheme against the best of many starts, on random systems that no network is trained on.
name: anywhere
figures:
  anywhere:
    kind: against_best
    systems: 60
