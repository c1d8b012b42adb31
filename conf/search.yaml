# The decoder's settings, which a run stores.
search:
  language_weight: 13.0
  word_penalty: 0.0
  beam: 175.0
  word_beam: 110.0
  max_active: 3000
  min_active: 400
  max_word_ends: 200
  acoustic_lookahead: 0.7
  lattice_beam: 70.0
  removal_threshold: null
  top_gaussians: null
  early_exit: null
  roadmap: null  # the Gaussians to compute in a frame; null: all that the search needs
  selection: null  # a rule of the group search/selection
  selection_floor: 30.0
  adaptation_rounds: 2  # of fMLLR and MLLR on the lattices, for a speaker-adaptive model
