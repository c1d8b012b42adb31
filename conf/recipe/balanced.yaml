# @package _global_
# Accurate and cheap: a speaker-adaptive SC-HMM, decoded by roadmap search.
recipe:
  name: balanced
  stages:
    - monophones
    - rough_triphones
    - rough_mixtures
    - lda
    - mllt
    - sat
    - seed_triphones
    - mixtures
    - mllt
    - sat
    - one_codebook
    - shared_triphones
    - shared_mixtures
    - pronunciations
    - mmi
    - first_pass

mdl_weight: 0.4  # a state costs only its weights
front_end:
  normalise_variance: false  # the speaker transforms scale the features
em:
  variance_prior: 30.0  # a shared Gaussian needs less smoothing

# The floor narrows the spread of the scores, so the beams narrow with it.
search:
  roadmap: 272
  selection_floor: 20.0
  language_weight: 14.0
  beam: 150.0
  word_beam: 95.0
  min_active: 0
  acoustic_lookahead: 1.1
  lattice_beam: 80.0
  adaptation_rounds: 1

stage:
  rough_triphones:
    method:
      stop:
        weight: 1.5
  rough_mixtures:
    size:
      gaussians_at_one_hour: 3000.0
  shared_mixtures:
    final_weights: 48
  mmi:
    acoustic_scale: 0.05
    update:
      e: 3.0
      weight_tau: 100.0
