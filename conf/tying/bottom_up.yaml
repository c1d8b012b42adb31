# Furthest-neighbour clustering. tying/stop= takes knee, distance, budget, mdl, aic or thresholds.
defaults:
  - _self_
  - stop: knee

_target_: tiedstate.tying.bottom_up.BottomUpTying
a_priori: false  # true: first states merge only with the same left phone, last states with the same right
min_context_occupancy: 30.0  # contexts with fewer frames are first pooled by the state's nearer side
max_contexts: 1000  # of one phone state, commonest first; the others are pooled likewise
cross_word: true  # false: contexts end at the word's edges
word_position: false  # true: tell contexts apart by where in its word the phone stands
