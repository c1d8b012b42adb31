defaults:
  - _self_
  - reading
  - common
  - front_end: null  # only for a run that was trained with a front end of your own

model: ???  # a run folder
data:
  train: ???  # transcribed recordings of the speakers, or in the conditions, to adapt to
  unknown_words: guess  # guess their phones, or send them to the garbage model
out: ???  # the new run folder

map:
  transform: true  # first fit one fMLLR transform, which the model keeps in its projection
  passes: 2
  prior:  # frames that the given model counts for; null keeps the variances or the weights
    means: 10.0
    variances: 50.0
    weights: 30.0
