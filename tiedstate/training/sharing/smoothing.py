"""Smoothing each state's weights toward those of its ancestors in the tree.

From the root down, w(node) = (counts(node) + τ w(parent)) / (Γ(node) + τ). Unrolled, a state's weights are a
sum over its ancestors' counts, so all states together are two sparse products.
"""

import numpy as np
from scipy.sparse import csr_array

from tiedstate.base.jit import Array
from tiedstate.model.forest import NONE
from tiedstate.model.tying import Tying

_MIN_SHARE = 1e-4  # of a state's weight: what is left by then goes to the ancestor reached


def smoothed(counts: csr_array, tying: Tying, prior_frames: float) -> csr_array:
    """Weights from `counts` (states, gaussians), with τ = `prior_frames`."""
    leaves, parents = (each.numpy() for each in tying.ancestors())
    lineage = _lineage(leaves, parents)
    shape = (len(leaves), len(parents))
    states, nodes = (np.concatenate(each) for each in zip(*lineage, strict=True))
    node_counts = csr_array((np.ones(len(states)), (states, nodes)), shape=shape).T.tocsr() @ counts
    frames = np.maximum(node_counts.sum(axis=1), 1e-30)

    left, shares = np.ones(len(leaves)), []
    for generation, ancestors in lineage:
        passed_on = left[generation] * prior_frames / (frames[ancestors] + prior_frames)
        passed_on *= (parents[ancestors] != NONE) & (passed_on > _MIN_SHARE)
        shares.append((left[generation] - passed_on) / frames[ancestors])
        left[generation] = passed_on
    mixing = csr_array((np.concatenate(shares), (states, nodes)), shape=shape)
    mixing.eliminate_zeros()
    return mixing @ node_counts


def _lineage(leaves: Array, parents: Array) -> list[tuple[Array, Array]]:
    """For each step up the trees, the states that have an ancestor there, and those ancestors."""
    states, nodes, steps = np.arange(len(leaves)), leaves, []
    while len(states):
        steps.append((states, nodes))
        below_root = parents[nodes] != NONE
        states, nodes = states[below_root], parents[nodes[below_root]]
    return steps
