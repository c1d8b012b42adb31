defaults:
  - _self_
  - reading
  - common

runs: ???  # a run folder, or a folder of them
data:
  test: ???
  lexicon: null  # null: each run's own
  lm: null
out: ???
# or gaussians_plus_selection_per_frame, multiply_adds_per_frame, components_per_frame, real_time_factor, weights
cost: gaussians_per_frame
max_wer: null  # name the cheapest setting within this WER, in percent

beams: [narrow, medium, wide]
selections: [all, removal, hard_removal]
presets:  # each is a group of search settings
  stored: {}  # as each run has them
  narrow: {beam: 145.0, word_beam: 80.0, max_active: 1200, max_word_ends: 60}
  medium: {beam: 160.0, word_beam: 100.0, max_active: 2000, max_word_ends: 150}
  wide: {beam: 175.0, word_beam: 110.0, max_active: 3000, max_word_ends: 200}
  all: {selection: null, roadmap: null, removal_threshold: null, top_gaussians: null, early_exit: null}
  removal: {removal_threshold: 4.5, selection_floor: 22.0}
  hard_removal: {removal_threshold: 3.0, selection_floor: 15.0}
  roadmap: {roadmap: 200, selection_floor: 18.0, top_gaussians: null, early_exit: null}
  shortlists: {selection: {_target_: tiedstate.search.shortlists.Shortlists}}
  top_four: {top_gaussians: 4}
  early_exit: {early_exit: 10.0}
