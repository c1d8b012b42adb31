# Trees only. Keep a split if both children predict held-out speakers better than their parent.
_target_: tiedstate.tying.held_out.HeldOutTopDown
min_occupancy: 100.0  # frames of a tied state, half of them in each half of the speakers
