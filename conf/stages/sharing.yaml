# @package _global_
# Stages for shared codebooks.
stage:
  seed_triphones:  # of the state-clustered model whose Gaussians are then shared
    _target_: tiedstate.training.stages.tie.Tie
    method:
      _target_: tiedstate.tying.tree.TreeTying
    limit:
      gaussians: ${gaussians}
      gaussians_per_state: 2.0
  phone_codebooks:
    _target_: tiedstate.training.stages.share.Share
    among: phone
    gaussians: ${gaussians}
    sizes: inherited  # in proportion to the Gaussians that each phone's states had; or equal, or variability
    variability:
      threshold: 1.0  # states merge up to this multiple of the mean entropy distance
      min_gaussians: 32  # Gaussians of the least variable phone
      max_gaussians: null  # and of the most variable; null: fit the total
  one_codebook:
    _target_: tiedstate.training.stages.share.Share
    among: all
    gaussians: ${gaussians}
  streams:
    _target_: tiedstate.training.stages.streams.SplitStreams
    columns: 0-12/13-25/26-38  # of the features, with a slash between streams
  one_stream:
    _target_: tiedstate.training.stages.streams.SplitStreams
    columns: null
  genones:
    _target_: tiedstate.training.stages.share.Genones
    size: 64  # Gaussians in each codebook
    gaussians: ${gaussians}
  shared_triphones:
    _target_: tiedstate.training.stages.weights.Retie
    method: ${tying}
    smoothing: ${smoothing}
    limit:  # if gaussians is given, MDL makes no more states than can each have so many
      gaussians: ${gaussians}
      gaussians_per_state: 1.0
  shared_mixtures:
    _target_: tiedstate.training.stages.weights.ReestimateShared
    fixed_passes: 2  # along the alignment that there is
    passes: 1  # with a new one
    smoothing: ${smoothing}
    final_weights: 32  # the most that a state keeps in the end; null: all
  fewer_weights:
    _target_: tiedstate.training.stages.weights.PruneWeights
    weights: ${weights}

smoothing:
  prior_frames: 50.0  # how many frames the parent's weights count for in a state's
  max_weights: 48  # that a state keeps between passes
