# @package _global_
# Duchateau's reduced semi-continuous HMM: one codebook, and a few weights for each state.
recipe:
  name: sc_hmm
  stages: [monophones, triphones, mixtures, one_codebook, shared_triphones, shared_mixtures]
stage:
  shared_mixtures:
    final_weights: 100
