# Phonetic decision trees. Swap a part with tying/criterion=..., tying/choice=... or tying/stop=...
defaults:
  - _self_
  - criterion: likelihood
  - choice: greedy
  - stop: mdl

_target_: tiedstate.tying.tree.TreeTying
questions: auto  # arpabet, clustered, both, or a file (YAML or HTK); auto is arpabet if the phones are
roots: state  # state: a tree per phone state; global: one tree, which may tie across phones
merge_leaves: null  # null: merge if the stopping rule has a threshold on a Gaussian's likelihood
cross_word: true  # false: contexts end at the word's edges
word_position: true  # ask where in its word the phone stands
