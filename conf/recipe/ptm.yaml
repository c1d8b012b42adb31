# @package _global_
# Phonetically tied mixtures: the states of a phone share one codebook.
recipe:
  name: ptm
  stages: [monophones, triphones, mixtures, phone_codebooks, shared_triphones, shared_mixtures]
