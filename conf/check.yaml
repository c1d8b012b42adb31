defaults:
  - _self_
  - reading
  - common

data:
  train: null  # a corpus; give this, test or both
  test: null
  lexicon: null  # a file, cmudict or letters; null: as train chooses
  lm: null  # an ARPA file
out: null  # a folder for the whole report, as check.json
