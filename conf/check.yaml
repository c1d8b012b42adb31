defaults:
  - _self_
  - reading
  - common

data:
  train: ???
  lexicon: null  # a file, cmudict or letters; null: as train chooses
out: null  # a folder for the whole report, as check.json
