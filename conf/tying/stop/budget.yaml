# A given number of states: best split first, or closest merge first.
_target_: tiedstate.tying.stopping.Budget
states: 2000  # in all, with those of silence and garbage
min_occupancy: 100.0  # frames of a tied state
