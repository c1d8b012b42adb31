defaults:
  - _self_
  - common
  - weights

model: ???
out: ???
