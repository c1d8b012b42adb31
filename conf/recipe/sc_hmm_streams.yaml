# @package _global_
# The classic semi-continuous HMM: a small codebook each for the cepstra, their deltas, their delta-deltas and the energy.
recipe:
  name: sc_hmm_streams
  stages: [monophones, rough_triphones, rough_mixtures, triphones, streams, one_codebook, shared_mixtures, pronunciations]

smoothing:
  max_weights: 128
search:
  language_weight: 10.0
  beam: 140.0
  word_beam: 90.0

stage:
  streams:
    columns: 1-12/14-25/27-38/0,13,26
  one_codebook:
    gaussians: 1024  # over all four streams
  shared_mixtures:
    fixed_passes: 4
    passes: 2
    final_weights: null
