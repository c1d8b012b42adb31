# @package _global_
# The most accurate state-clustered model: LDA, MLLT, speaker-adaptive training and learnt pronunciations.
recipe:
  name: best
  stages:
    - monophones
    - rough_triphones
    - rough_mixtures
    - lda
    - mllt
    - sat
    - pronunciations
    - triphones
    - mixtures
    - mllt
    - sat
    - pronunciations
    - first_pass

# A small task tunes to a high language weight, and needs wide beams. On a large one, max_active bounds the work.
search:
  language_weight: 16.0
  beam: 300.0
  word_beam: 200.0
  lattice_beam: 90.0

stage:
  rough_triphones:
    method:
      stop:
        weight: 1.5
  rough_mixtures:
    size:
      first_hour: 3000.0
