# A node is a mixture over a fixed codebook, and the best split's children overlap least.
# Use it with tying/stop=budget.
_target_: tiedstate.tying.codebook_criteria.Overlap
min_overlap: 0.01  # Gaussians that overlap less count as apart; smaller is slower
