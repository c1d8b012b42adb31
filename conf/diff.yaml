defaults:
  - _self_
  - common

runs: ???  # two or more run folders, or a sweep's; they may also be given bare
