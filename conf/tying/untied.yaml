# A state for every triphone state that is common enough.
_target_: tiedstate.tying.baselines.UntiedTriphones
min_occupancy: 300.0  # rarer contexts are pooled by the state's nearer side, then by phone state
cross_word: true  # false: contexts end at the word's edges
word_position: false  # true: tell contexts apart by where in its word the phone stands
