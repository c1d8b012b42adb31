# @package _global_
# Duchateau's reduced semi-continuous HMM: one codebook, and a few weights for each state.
recipe:
  name: sc_hmm
  stages:
    - monophones
    - rough_triphones
    - rough_mixtures
    - seed_triphones
    - mixtures
    - one_codebook
    - shared_triphones
    - shared_mixtures
    - pronunciations

mdl_weight: 0.4  # a state costs only its weights
search:
  language_weight: 12.0
stage:
  shared_mixtures:
    final_weights: 48
