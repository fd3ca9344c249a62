# Drops from the scenario. The other settings are those of a file.
defaults:
  - file
  - _self_

path: null
