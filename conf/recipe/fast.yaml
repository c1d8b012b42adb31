# @package _global_
# Few Gaussians per frame: a small SC-HMM on learnt features, most of whose pool is removed at each frame.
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
    - mmi

mdl_weight: 0.6  # a state costs only its weights

# Removal narrows the spread of the scores, so the beams narrow with it.
search:
  removal_threshold: 2.5
  selection_floor: 14.0
  language_weight: 11.5
  beam: 145.0
  word_beam: 90.0
  max_active: 1400
  max_word_ends: 80
  lattice_beam: 50.0

stage:
  mixtures:
    size:
      gaussians_at_one_hour: 2500.0
    final_passes: 2
  shared_mixtures:
    final_weights: 48
  mmi:
    update:
      weight_tau: 100.0
