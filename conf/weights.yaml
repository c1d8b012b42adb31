# Which weights to keep: those that pass every limit given.
weights:
  method: zero  # the rest are dropped; or average, which replaces them by their mean
  threshold: null  # the least weight
  top: null  # the most weights of a state
  mass: null  # the fewest of a state's weights that add up to this
  fraction: null  # the fraction of all weights, largest first
