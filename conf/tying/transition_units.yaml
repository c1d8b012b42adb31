# First states depend on the left phone alone, last states on the right, the others on neither.
_target_: tiedstate.tying.baselines.TransitionUnits
min_occupancy: 100.0  # rarer transitions are pooled by phone state
cross_word: true  # false: contexts end at the word's edges
