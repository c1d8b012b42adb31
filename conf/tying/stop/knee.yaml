# Bottom-up only. Merge until the distances begin to climb, then absorb the small clusters.
_target_: tiedstate.tying.stopping.Knee
min_occupancy: 100.0  # frames of a tied state
