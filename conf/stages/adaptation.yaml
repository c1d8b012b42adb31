# @package _global_
# Stages that a recipe can list in recipe.stages: better features, speakers, pronunciations and MMI.
stage:
  lda:
    _target_: tiedstate.training.stages.project.Lda
    context: 4  # frames spliced on each side
    dims: 40
  mllt:
    _target_: tiedstate.training.stages.project.Mllt
    rounds: 4
    minutes: 60.0  # of speech for each round's estimate
  sat:
    _target_: tiedstate.training.stages.speakers.SpeakerAdaptive
    rounds: 2
    passes: 1  # of EM after each round
    fmllr:
      silence_weight: 0.01
      diagonal_prior: 30.0  # frames that hold the scales and shifts near the identity
      full_prior: 300.0  # frames that hold the full matrix near those
      rounds: 1
      enough_frames: 20000  # of each speaker
  first_pass:
    _target_: tiedstate.training.stages.speakers.FirstPass
  pronunciations:
    _target_: tiedstate.training.stages.pronunciations.Pronunciations
    prior: 1.0
    pause_prior: 10.0
    homophone_power: 0.3  # how far the commoner of two words with the same phones is preferred
  genders:
    _target_: tiedstate.training.stages.speakers.Genders
    passes: 2
    prior:  # frames that the common mixtures count for; null keeps that part of them
      means: 10.0
      variances: 50.0
      weights: 30.0
  mmi:
    _target_: tiedstate.training.stages.mmi.Mmi
    passes: 1  # more soon overfit
    acoustic_scale: 0.083
    boost: 0.1  # for each frame in which a path has the wrong phone
    rivals: 12  # the states of a frame that gather statistics
    drop_frames: false  # true: leave out the frames in which the transcript's state is far from the best
    update:  # larger values take shorter steps
      e: 2.0
      tau: 100.0  # frames of I-smoothing for each Gaussian
      weight_tau: 20.0  # and for each state's weights; null keeps them
    search:  # only so that older configs still load; it changes nothing
      language_weight: 12.0
      beam: 140.0
      word_beam: 115.0
      max_active: 800
      min_active: 0
      max_word_ends: 40
      lattice_beam: 200.0
      removal_threshold: 3.5
      selection_floor: 14.0
