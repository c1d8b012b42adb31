# With no model, one is trained first. The keys that come from train.yaml, such as recipe, apply to that.
defaults:
  - train
  - _self_

model: null  # a run folder; null: train one into out/model
data:
  test: ???  # the corpus to align, or one audio file with its transcript beside it
  train: null  # null: data.test
  dev: null
  lexicon: null  # a file, cmudict or letters; null: the model's own, or as train chooses
