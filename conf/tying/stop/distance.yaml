# Bottom-up only. Merge up to a distance, then absorb the small clusters.
_target_: tiedstate.tying.stopping.Distance
largest: 0.7  # between two members of a cluster, in standard deviations
min_occupancy: 100.0  # frames of a tied state
