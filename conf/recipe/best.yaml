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

# These features spread the scores of good and bad states further apart than deltas do.
search:
  language_weight: 16.0
  beam: 190.0
  word_beam: 125.0
  lattice_beam: 90.0

stage:
  rough_triphones:
    method:
      stop:
        weight: 1.5
  rough_mixtures:
    size:
      first_hour: 3000.0
