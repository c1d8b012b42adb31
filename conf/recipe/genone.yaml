# @package _global_
# SRI's genones: clusters of a phone's states share a codebook.
recipe:
  name: genone
  stages: [monophones, triphones, mixtures, phone_codebooks, shared_triphones, genones, shared_mixtures]
