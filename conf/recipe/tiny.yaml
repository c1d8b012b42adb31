# @package _global_
# The fewest Gaussians per frame: the model of `fast`, decoded by roadmap search.
defaults:
  - fast
  - _self_

recipe:
  name: tiny

search:
  removal_threshold: null
  roadmap: 164
  selection_floor: 18.0
  language_weight: 11.0
  beam: 110.0
  word_beam: 65.0
  acoustic_lookahead: 1.1
  max_active: 3000
  min_active: 0
  max_word_ends: 200
