# @package _global_
# SRI's genones: clusters of a phone's states share a codebook.
recipe:
  name: genone
  stages:
    - monophones
    - rough_triphones
    - rough_mixtures
    - seed_triphones
    - mixtures
    - phone_codebooks
    - shared_triphones
    - genones
    - shared_mixtures
    - pronunciations

mdl_weight: 0.4  # a state costs only its weights
search:
  language_weight: 12.0
