defaults:
  - _self_
  - reading
  - common
  - front_end: null  # only for a run that was trained with a front end of your own
  - search/selection: null  # null: as the run has it

model: ???  # a run folder, another toolkit's model or en-us
data:
  test: ???  # a corpus, with or without transcripts, or one audio file
  lexicon: null  # null: the run's own
  lm: null  # an ARPA or text file, word_loop, isolated or phones; null: the run's own
  lm_order: 3  # of the n-gram of a text file
  dev: null  # a corpus on which to tune the language weight and the word penalty again
  fraction: 1.0  # decode a random fraction of data.test
  split_seed: 0  # draws it
out: ???

widen_beams: true  # let tuning widen the beams along with a larger language weight
scoring:
  keep_case: false  # true: words that differ only in case are different words

lattices:
  write: false  # out/lattices/<utterance>.slf
  n_best: 0  # out/nbest/<utterance>.json, with word times and confidences
  rescore_model: null  # a run folder, for a second pass with its acoustic model
  rescore_lm: null  # an ARPA file

speakers:  # for a speaker-adaptive or gender-dependent model
  first_beams: 0.7  # of the first pass, as a fraction of the real search's
  rescore: true  # adapt again after the real search, and rescore its lattices
  gender: speaker  # choose the likelier gender for each speaker, or each utterance
  frame_step: 1  # fMLLR on lattices takes one frame in so many
  session_prior: 3000.0  # frames that hold a session's transform near its speaker's
  mllr:
    classes: 3  # regression classes of the speech phones
    class_prior: 200.0  # frames that hold a class's map near the identity
    phone_prior: 50.0  # frames that hold a phone's shift near zero

search:  # stored: as the run has it
  language_weight: stored
  word_penalty: stored
  beam: stored
  word_beam: stored
  max_active: stored
  min_active: stored
  max_word_ends: stored
  acoustic_lookahead: stored
  lattice_beam: stored
  removal_threshold: stored
  top_gaussians: stored
  early_exit: stored
  selection_floor: stored
  adaptation_rounds: stored
  roadmap: stored
  selection: stored
