# @package _global_
# The fewest Gaussians per frame: a small SC-HMM on learnt features, most of whose pool is removed at each frame.
recipe:
  name: fast
  stages:
    - monophones
    - rough_triphones
    - rough_mixtures
    - lda
    - mllt
    - seed_triphones
    - mixtures
    - one_codebook
    - shared_triphones
    - shared_mixtures
    - pronunciations

state_price: 0.6
search:
  language_weight: 13.0
  removal_threshold: 3.0
  selection_floor: 17.0

stage:
  mixtures:
    size:
      first_hour: 2500.0
    final_passes: 2
  shared_mixtures:
    final_weights: 48
