"""The denominator of lattice-free MMI: a sum over all sequences of states, under a bigram of them."""

import warnings

import torch
from torch import Tensor

LEAK = 0.001  # the probability of a jump to any state, which also covers unseen bigrams


class Denominator:
    def __init__(self, targets: Tensor, count: int, step: int) -> None:
        """Counts the pairs of `targets`, (frames,), that lie `step` frames apart, among `count` states."""
        pairs = (targets[:-step] * count + targets[step:]).bincount(minlength=count**2).view(count, count)
        pairs = pairs * (pairs > 1)
        transitions = (1 - LEAK) * pairs / pairs.sum(dim=1, keepdim=True).clamp(min=1)
        with warnings.catch_warnings(action="ignore"):  # that the format is in beta
            self.from_previous, self.from_next = transitions.T.to_sparse_csr(), transitions.to_sparse_csr()
        self.prior = targets.bincount(minlength=count)[:, None] / len(targets)

    @torch.no_grad()
    def posteriors(self, scores: Tensor) -> Tensor:
        """Forward-backward, from log-likelihoods to posteriors. Both are (frames, states, batch)."""
        likelihoods = (scores - scores.amax(dim=1, keepdim=True)).clamp_(min=-30).exp_()
        result, predicted = torch.empty_like(likelihoods), self.prior
        for alpha, likelihood in zip(result, likelihoods, strict=True):
            torch.mul(predicted, likelihood, out=alpha)
            alpha /= alpha.sum(dim=0)
            predicted = self.from_previous @ alpha + LEAK * self.prior
        beta = 1
        for frame in reversed(range(len(result))):
            result[frame] *= beta
            beta = beta * likelihoods[frame]
            beta /= self.prior.T @ beta
            beta = self.from_next @ beta + LEAK
        return result.div_(result.sum(dim=1, keepdim=True))
