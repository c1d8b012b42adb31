# @package _global_
# The most accurate model: a PTM with LDA, MLLT, speaker-adaptive training, learnt pronunciations and MMI.
recipe:
  name: best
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
    - phone_codebooks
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

# These features spread the scores of good and bad states further apart than deltas do.
search:
  language_weight: 17.0
  word_penalty: 3.0
  beam: 200.0
  word_beam: 135.0
  lattice_beam: 120.0

stage:
  rough_triphones:
    method:
      stop:
        weight: 1.5
  rough_mixtures:
    size:
      gaussians_at_one_hour: 3000.0
  mmi:  # this model makes few errors on its training speech, so distant rivals must count
    acoustic_scale: 0.05
    update:
      e: 3.0
      weight_tau: 100.0
