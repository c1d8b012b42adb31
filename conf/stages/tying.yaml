# @package _global_
# Stages that a recipe can list in recipe.stages: from a flat start to tied mixtures.
stage:
  monophones:
    _target_: tiedstate.training.stages.flat_start.FlatStart
    minutes: 40.0
    passes: 8
    doublings: 2
    first_scale: 0.1
  triphones:
    _target_: tiedstate.training.stages.tie.Tie
    method: ${tying}
    untied_passes: 0
  mixtures:
    _target_: tiedstate.training.stages.grow.Grow
    gaussians: ${gaussians}
