# Split while the gain and both children are large enough.
_target_: tiedstate.tying.stopping.Thresholds
min_gain: 600.0  # log-likelihood
min_occupancy: 100.0  # frames of a tied state
