defaults:
  - _self_
  - common

model: ???
questions: 10  # how many of the most useful to list
triphone: null  # such as K-AE+T: its states, and the questions that led there
position: inside  # of the triphone in its word: inside, first, last or alone
tree: null  # a phone, whose trees to draw
depth: null
out: null  # a folder for the trees, or for the merge curve of bottom-up clustering
