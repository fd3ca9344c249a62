# Untested: no result of this project was measured on a GPU.
defaults:
  - cpu
  - _self_

accelerator: cuda
