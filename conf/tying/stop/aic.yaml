# Akaike's criterion: split while gain > weight * 2 * dims.
_target_: tiedstate.tying.stopping.AIC
weight: 1.0  # larger gives fewer states
min_occupancy: 100.0  # frames of a tied state
