# @package _global_
# Phonetically tied mixtures: the states of a phone share one codebook.
recipe:
  name: ptm
  stages:
    - monophones
    - rough_triphones
    - rough_mixtures
    - seed_triphones
    - mixtures
    - phone_codebooks
    - shared_triphones
    - shared_mixtures
    - pronunciations

mdl_weight: 0.4  # a state costs only its weights
search:
  language_weight: 12.0
