# The question that gains most together with its children's best splits.
_target_: tiedstate.tying.choices.Lookahead
weighted: false  # divide the children's gains by twice the node's level
shortlist: 10  # questions looked beyond, the best by their own gain; null: all
a_priori: false  # first states ask about the left first, last states about the right
