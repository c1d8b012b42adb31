# Minimum description length: split while gain > weight * dims * log(frames of the tree).
_target_: tiedstate.tying.stopping.MDL
weight: 1.0  # larger gives fewer states
least_occupancy: 0.0  # frames of a tied state
