defaults:
  - _self_
  - reading
  - reporting
  - common
  - search/selection: null  # null: as each run has it

runs: ???  # a run folder, a folder of them, or a list
data:
  test: ???
  lexicon: null  # null: each run's own
  lm: null
  fraction: 1.0  # decode a random fraction of data.test
out: ???
max_wer: null  # name the cheapest setting within this WER, in percent

points: 6  # the most decodes of each model, which follow its own curve from its own settings
search: {}  # settings in place of each run's own, as in +search.early_exit=6

# With either list, every model is decoded with these presets instead.
beams: null  # as in [narrow,medium,wide]
selections: null  # as in [all,removal,hard_removal]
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
