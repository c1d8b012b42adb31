defaults:
  - _self_
  - common

older_than_days: .inf  # remove what has not been used for so long
keep_gb: .inf  # and the oldest of what is beyond this size
