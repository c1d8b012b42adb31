defaults:
  - _self_
  - common

out: runs/demo
minutes: 25.0  # of synthetic training speech
recipes: [state_clustered, ptm, sc_hmm]
