# @package _global_
# The default of `tiedstate align`: a small speaker-adaptive model, for exact boundaries and not for a low WER.
recipe:
  name: align
  stages: [monophones, sat, triphones, mixtures, sat, first_pass]

mdl_weight: 3.0  # a few minutes of speech stay close to monophones

front_end:
  normalise_variance: false

em:
  band_width: 16
  variance_prior: 100.0
  phone_prior: 100.0
  filler_weight: 0.3

stage:
  monophones:
    passes: 14
    doublings: 0
    band_width: 32
    delta_deltas: false
  sat:
    rounds: 1
    passes: 2
    fmllr:
      silence_weight: 0.3  # the background differs from speaker to speaker too
  mixtures:
    size:  # up to about ten minutes of speech keep one Gaussian a state
      gaussians_at_one_hour: 500.0
      power: 0.8
    rule:
      min_frames: 100.0
    factor: 2.0
    passes: 2
    final_passes: 0
