defaults:
  - _self_
  - common

runs: ???  # a folder with runs at any depth
out: ???
