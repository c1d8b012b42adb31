# @package _global_
# Stages that a recipe can list in recipe.stages: from a flat start to tied mixtures.
stage:
  monophones:
    _target_: tiedstate.training.stages.flat_start.FlatStart
    minutes: 20.0  # of the shortest utterances, until the last pass
    passes: 8  # with one Gaussian a state
    doublings: 2  # of the Gaussians afterwards
    first_scale: 0.1  # of the acoustic scores, rising to one
    band_width: 12  # in place of em.band_width
    delta_deltas: true  # false: the features are the cepstra and their deltas
  rough_triphones:
    _target_: tiedstate.training.stages.tie.Tie
    method:
      _target_: tiedstate.tying.tree.TreeTying
      stop:
        _target_: tiedstate.tying.stopping.MDL
        weight: 3.0
  rough_mixtures:
    _target_: tiedstate.training.stages.grow.Grow
    size:
      gaussians_at_one_hour: 1000.0
      power: 0.7
      limit: 12000  # it only aligns, and must stay smaller than the final model
    factor: 2.0
    passes: 2
    final_passes: 0
  triphones:
    _target_: tiedstate.training.stages.tie.Tie
    method: ${tying}
    untied_passes: 0  # re-estimations of the untied triphones, before they are tied
    limit:  # if gaussians is given, MDL makes no more states than can each have so many
      gaussians: ${gaussians}
      gaussians_per_state: 4.0
  mixtures:
    _target_: tiedstate.training.stages.grow.Grow
    gaussians: ${gaussians}
    size:  # with no number given, gaussians_at_one_hour * hours ^ power Gaussians
      gaussians_at_one_hour: 8000.0
      power: 0.4
    rule:  # a codebook's share of them
      power: 0.2  # of its frames
      min_frames: 20.0  # for each Gaussian
    factor: 1.5  # the most by which a round multiplies them
    passes: 2  # after each round
    fixed_passes: 1  # of those, but never the last, keep the alignment that there is
    final_passes: 3
    realign: true  # false: every pass keeps the alignment of the stage before
    min_dev_gain: null  # stop once a round gains less log-likelihood a frame on data.dev
