# Trees only. Grow in full on half the speakers, prune from the leaves by the others, swap and repeat.
_target_: tiedstate.tying.held_out.HeldOutBottomUp
min_occupancy: 100.0  # frames of a tied state, half of them in each half of the speakers
