"""Trees grown one node and one question at a time, straight from the equations. A node is a set of rows."""

import functools
import itertools
import math

import numpy as np

from tiedstate.model.forest import Axis
from tiedstate.tying.questions import build_questions


class Naive:
    def __init__(self, stats, roots="state", criterion="likelihood", min_occupancy=1e-3):
        self.stats, self.criterion, self.min_occupancy = stats, criterion, min_occupancy
        self.contexts, self.halves = stats.contexts.numpy(), by_half(stats.halves.values.numpy())
        self.counts, self.whole_models = by_half(stats.counts.to_dense().numpy()), roots == "phone"
        self.overlaps = dense_overlaps(stats.codebook)
        axes = set(Axis) if roots == "global" else {Axis.LEFT, Axis.RIGHT, Axis.POSITION}
        questions = build_questions("auto", stats, axes)
        self.questions = [
            (axis, frozenset(np.flatnonzero(members[self.contexts[:, axis]]).tolist()))
            for axis, members in zip(questions.axes.tolist(), questions.members.numpy(), strict=True)
        ]
        trees = {}
        for row, (phone, state, *_) in enumerate(self.contexts.tolist()):
            key = {"state": (phone, state), "phone": phone, "global": None}[roots]
            trees.setdefault((phone, state) if phone < 2 else key, set()).add(row)
        self.roots = [frozenset(rows) for rows in trees.values()]
        for name in ("sums", "own", "gain", "best"):
            setattr(self, name, functools.cache(getattr(self, name)))

    def sums(self, rows, half=None):
        return self.halves[half][sorted(rows)].sum(axis=0)

    def parts(self, rows):
        if not self.whole_models:
            return [rows]
        states = range(self.stats.states_per_phone)
        return [frozenset(row for row in rows if self.contexts[row, 1] == state) for state in states]

    def likelihood(self, tested, fitted):
        count, (sums, squares) = tested[0], tested[1:].reshape(2, -1)
        mean, second = fitted[1:].reshape(2, -1) / fitted[0]
        variance = np.maximum(second - mean**2, self.stats.variance_floor.numpy())
        scatter = squares - 2 * mean * sums + count * mean**2
        return -0.5 * np.sum(count * np.log(2 * math.pi * variance) + scatter / variance)

    def held_out(self, tested, fitted, half):
        return self.likelihood(self.sums(tested, 1 - half), self.sums(fitted, half))

    def own(self, rows, half=None):
        if self.criterion == "entropy":
            counts = self.counts[half][sorted(rows)].sum(axis=0)
            return np.sum(counts[counts > 0] * np.log(counts[counts > 0] / counts.sum()))
        return sum(self.likelihood(self.sums(part, half), self.sums(part, half)) for part in self.parts(rows))

    def gain(self, yes, no, half=None):
        if self.criterion == "overlap":
            a, b = (self.counts[None][sorted(rows)].sum(axis=0) for rows in (yes, no))
            return -math.log((a / a.sum()) @ self.overlaps @ (b / b.sum()) / math.sqrt(a.sum() * b.sum()))
        return self.own(yes, half) + self.own(no, half) - self.own(yes | no, half)

    def splits(self, rows, min_gain=-math.inf, half=None, a_priori=False):
        """(gain, axis, yes, no) of every split that may be made."""
        found = []
        for axis, answering in self.questions:
            yes, no = rows & answering, rows - answering
            frames = min(self.sums(part, half)[0] for child in (yes, no) for part in self.parts(child))
            if frames >= self.min_occupancy and (gain := self.gain(yes, no, half)) > min_gain:
                found.append((gain, axis, yes, no))
        states = set(self.contexts[sorted(rows), 1])
        for state, near, far in ((0, Axis.LEFT, Axis.RIGHT), (2, Axis.RIGHT, Axis.LEFT)):
            if a_priori and states == {state} and any(split[1] == near for split in found):
                found = [split for split in found if split[1] != far]
        return found

    def best(self, rows, **limits):
        return max(self.splits(rows, **limits), key=lambda split: split[0], default=None)

    def leaves(self, rows, *, further=None, level=1, **limits):
        """`further` maps a level to the weight of the children's gains."""

        def score(split):
            if not further:
                return np.float32(split[0])
            below = [self.best(child, **limits) for child in split[2:]]
            return np.float32(split[0] + further(level) * sum(best[0] for best in below if best)), split[0]

        if not (split := max(self.splits(rows, **limits), key=score, default=None)):
            return [rows]
        return [
            leaf
            for child in split[2:]
            for leaf in self.leaves(child, further=further, level=level + 1, **limits)
        ]

    def best_first(self, splits):
        leaves = {rows: self.best(rows) for rows in self.roots}
        for _ in range(splits):
            rows = max((rows for rows in leaves if leaves[rows]), key=lambda rows: leaves[rows][0])
            leaves |= {child: self.best(child) for child in leaves.pop(rows)[2:]}
        return set(leaves)

    def merged(self, leaves, threshold):
        leaves = set(leaves)
        while len(leaves) > 1:
            one, other = min(itertools.combinations(leaves, 2), key=lambda pair: self.gain(*pair))
            if self.gain(one, other) >= threshold:
                break
            leaves = leaves - {one, other} | {one | other}
        return leaves


def by_half(values):
    return {0: values[0], 1: values[1], None: values.sum(axis=0)}


def dense_overlaps(codebook):
    means, variances = codebook.means.double().numpy(), codebook.variances.double().numpy()
    both = variances[:, None] + variances
    scale = np.sqrt(2 * np.sqrt(variances[:, None] * variances) / both)
    return np.prod(scale * np.exp(-((means[:, None] - means) ** 2) / (2 * both)), axis=-1)
