# The best question about a state's nearer side, and about the other only when none may split.
_target_: tiedstate.tying.choices.Greedy
a_priori: true  # first states ask about the left first, last states about the right
