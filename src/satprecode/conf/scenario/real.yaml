defaults:
  - base
  - _self_

min_elevation_deg: 10
constellation:
  _target_: satprecode.read_constellation
  path: ???  # TLE, or OMM as a table, JSON, XML or KVN
  name: null  # keeps the satellites whose name holds this text, such as starlink
  time: null  # UTC, like 2026-05-30T12:00:00; null is the median epoch of the file
  window_minutes: 0  # drops fall at random moments of this window
