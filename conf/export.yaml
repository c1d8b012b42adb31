defaults:
  - _self_
  - reading
  - common

model: ???  # a run folder
format: ???  # sphinx, htk or kaldi
data:
  test: null  # a corpus: its features for htk, its features and alignments for kaldi
out: ???
