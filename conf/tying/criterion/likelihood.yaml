# A node is one Gaussian, and the best split gains the most log-likelihood.
_target_: tiedstate.tying.criteria.Likelihood
