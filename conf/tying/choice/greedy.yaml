# The question that is best by the criterion.
_target_: tiedstate.tying.choices.Greedy
a_priori: false  # first states ask about the left first, last states about the right
