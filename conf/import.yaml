defaults:
  - _self_
  - reading
  - common

model: ???  # Kaldi's exp folder, Montreal Forced Aligner's zip, Sphinx's folder, HTK's folder or file, or en-us
data:
  lexicon: null  # null: the one beside the model, or else CMUdict
  lm: null  # an ARPA, Sphinx or text file, word_loop or isolated; null: the one beside the model, or else word_loop
  dev: null  # a corpus on which to tune the language weight and the word penalty
out: ???

feature_config: null  # Kaldi's mfcc.conf or HCopy's configuration; null: found from the model's folder
sample_rate: null  # of an HTK model's training audio, unless its configuration has SOURCERATE
stored_features: false  # true: the run takes the frames that its toolkit would score, and not audio
normalise_on: null  # the frames of the cepstral mean: all, as the toolkits have it, or speech; null: speech for en-us alone
