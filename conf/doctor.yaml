defaults:
  - _self_
  - common

minutes: 30.0  # of synthetic frames that an EM pass is timed on
