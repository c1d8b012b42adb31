defaults:
  - common
  - _self_
  - reading
  - search
  - front_end: mfcc
  - stages: [tying, sharing, adaptation]
  - weights
  - topology: chain
  - tying: tree
  - recipe: state_clustered
  - search/selection: null  # null: as the recipe has it

data:
  train: ???  # a corpus or a list of them; the layout is recognised from the path
  test: null  # a corpus or a list of them, each decoded with the tuned settings into out/tests/NAME
  alignments: null  # phone boundaries to start from: a folder of TextGrids, or a CTM file
  dev: held_out  # a corpus, held_out (a tenth of the training speakers), or null for no tuning and no WER
  lexicon: null  # a file, cmudict, letters, or phones for transcripts of phones; null: cmudict if the text is English, else letters
  unknown_words: guess  # guess their phones, or send them to the garbage model
  lm: null  # an ARPA or text file, or from the transcripts: ngram (as null is), word_pair, word_loop, isolated or phones
  lm_order: 3
  fraction: 1.0  # train on a random fraction of the utterances
  dev_fraction: 1.0  # tune and score on a random fraction of data.dev, which is that much quicker
  split_seed: null  # draws those fractions and the held-out speakers; null: seed
out: ???
init: null  # a run to go on from, in place of a flat start

states_per_phone: 3
gaussians: null  # null: follow the amount of speech
tune: true  # choose search.language_weight and search.word_penalty on data.dev
widen_beams: true  # let tuning widen the beams along with a larger language weight
scoring:
  keep_case: false  # true: words that differ only in case are different words

features:  # for stored features (feats.scp, .npy, lhotse), a front end with a _target_, or a Python extractor
  hop_seconds: null  # null: what the corpus or the extractor shows, else 0.01
  normalise: speaker  # the mean is removed by speaker, by utterance, or with null not at all
  normalise_variance: false
  deltas: null  # null: append deltas and delta-deltas to features of up to 30 columns
  energy: false  # true: column 0 is the log energy or C0, by which the flat start finds silence
  sample_rate: 16000  # of the waveforms that an extractor is given
  prefer_stored: false  # true: use the features of lhotse cuts that have recordings too
needs_extractor: false  # set by tiedstate.train(extractor=), so that its config never repeats the run on MFCCs

em:
  viterbi: false  # true: train on the best path alone
  band_width: 3  # frames by which an alignment may move in one pass
  variance_floor: 0.01  # as a fraction of the variance of all frames
  variance_prior: 60.0  # frames of the average variance that are mixed into each Gaussian's
  min_occupancy: 3.0  # a Gaussian with fewer frames is dropped
  weight_floor: 1.0e-5
  phone_prior: 0.0  # frames of its phone's Gaussian that are mixed into each state's
  filler_weight: 0.0  # above 0, a pause may hold speech and noise that the transcript leaves out

hydra:
  help:
    template: |
      usage: tiedstate ${hydra:job.config_name} [-m] [GROUP=OPTION ...] [KEY=VALUE ...]

      Keys, with their defaults. ??? must be given.

      $CONFIG
      Groups, with their options. Write +experiment=NAME and +corpora=NAME with a plus.

      $APP_CONFIG_GROUPS
      --cfg job shows the config of a command line, and --hydra-help the other flags.
