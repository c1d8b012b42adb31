# @package _global_
# Young, Odell and Woodland: every tied state has Gaussians of its own.
recipe:
  name: state_clustered
  stages: [monophones, rough_triphones, rough_mixtures, triphones, mixtures, pronunciations]
