# A node is a discrete distribution over a fixed codebook. Use it with tying/stop=budget.
_target_: tiedstate.tying.codebook_criteria.Entropy
