defaults:
  - _self_
  - reporting
  - common

runs: ???  # a folder with runs at any depth
out: ???
