# Kaldi's: silence and garbage have five states, of which the middle three may follow each other in any order.
defaults:
  - chain
  - _self_

silence:
  arcs: [[0, 1, 2, 3], [1, 2, 3, 4], [1, 2, 3, 4], [1, 2, 3, 4], [4, 5]]
transitions: tied_state
scale: 10.0
