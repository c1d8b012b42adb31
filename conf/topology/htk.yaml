# The HTK Book's: silence may skip its middle state or return over it, and a pause may be one short state.
defaults:
  - chain
  - _self_

silence:
  arcs: [[0, 1, 2], [1, 2], [0, 2, 3]]
short_pause:
  arcs: [[0, 1]]
