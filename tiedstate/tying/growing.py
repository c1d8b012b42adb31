"""Growing every tree together, a level at a time.

The trees are small, and stay on the host. The statistics stay on their device, from which each level
brings back only the question chosen at each node.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import torch
from torch import Tensor

from tiedstate.base.progress import progress
from tiedstate.base.transfers import fetch, send
from tiedstate.model.forest import NONE, Axis, Questions, Trees
from tiedstate.model.tying import FIRST_SPEECH_PHONE
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.checks import checked, require_shape
from tiedstate.tying.choices import Choice
from tiedstate.tying.criteria import Candidates, Criterion, GaussianCriterion, Scorer
from tiedstate.tying.splits import Footprint, Nodes, SplitScorer, Totals
from tiedstate.tying.statistics import ContextStats


@dataclass(frozen=True)
class Growth:
    """Trees that are being grown, and where the rows of the statistics are in them.

    Attributes:
        row_leaves: on the device of the statistics, (n,).
        tree_of: each node's root, (nodes,). Roots are the first nodes.
        levels: 1 at a root, (nodes,).
        split_scores: of each node's split, as the choice of question rated it, (nodes,).
    """

    trees: Trees
    row_leaves: Tensor
    tree_of: Tensor
    levels: Tensor
    split_scores: Tensor

    @property
    def leaves(self) -> Tensor:
        return self.trees.is_leaf.nonzero()[:, 0]

    def split(self, leaves: Tensor, questions: Tensor, scores: Tensor, contexts: Tensor) -> Self:
        """Ask each of `leaves` its question. The children are numbered last, yes before no."""
        old, added = self.trees, 2 * len(leaves)
        children = old.num_nodes + torch.arange(added, device=leaves.device).view(-1, 2)
        trees = dataclasses.replace(
            old,
            asks=torch.cat([old.asks.index_put((leaves,), questions), leaves.new_full((added,), NONE)]),
            children=torch.cat(
                [old.children.index_put((leaves,), children), leaves.new_full((added, 2), NONE)]
            ),
        )
        asking = trees.to(contexts.device)
        stays = asking.is_leaf[self.row_leaves]
        parents = leaves.repeat_interleave(2)
        return type(self)(
            trees=trees,
            row_leaves=self.row_leaves.where(stays, asking.step(self.row_leaves, contexts)),
            tree_of=torch.cat([self.tree_of, self.tree_of[parents]]),
            levels=torch.cat([self.levels, self.levels[parents] + 1]),
            split_scores=torch.cat(
                [self.split_scores.index_put((leaves,), scores), scores.new_full((added,), -math.inf)]
            ),
        )

    def pruned(self, keep: Tensor) -> Self:
        """Undo the splits that are False in `keep` (nodes,), and all below them. Nodes keep their order."""
        old = self.trees
        # A node that is removed gives its rows to its nearest ancestor that survives.
        nodes = torch.arange(old.num_nodes, device=keep.device)
        survivors, splits = nodes.clone(), keep & ~old.is_leaf
        for level in old.levels():
            splits[level] &= survivors[level] == level
            undone = level[~splits[level]]
            survivors[old.children[undone]] = survivors[undone, None]
        alive = survivors == nodes
        numbers = alive.cumsum(0) - 1
        trees = dataclasses.replace(
            old,
            asks=old.asks.where(splits, NONE)[alive],
            children=numbers[old.children].where(splits[:, None], NONE)[alive],
        )
        return type(self)(
            trees=trees,
            row_leaves=send(numbers[survivors], self.row_leaves.device)[self.row_leaves],
            tree_of=self.tree_of[alive],
            levels=self.levels[alive],
            split_scores=self.split_scores.where(splits, -math.inf)[alive],
        )


# Called after each level with the nodes just split. It returns the growth, pruned if it likes, and
# the leaves to try next.
Review = Callable[[Growth, Tensor], tuple[Growth, Tensor]]


def _go_on(growth: Growth, split: Tensor) -> tuple[Growth, Tensor]:
    return growth, growth.trees.children[split].flatten()


@dataclass(frozen=True)
class Grower:
    """What a stopping rule grows trees with.

    Attributes:
        questions: on the host.
        roots: the tree of each phone state, numbered densely, on the host, (phones, states per phone).
        parts: the tied states at a leaf: 1, or the states per phone if the nodes are whole models.
    """

    stats: ContextStats
    questions: Questions
    criterion: Criterion
    choice: Choice
    roots: Tensor
    parts: int

    @property
    def device(self) -> torch.device:
        return self.stats.contexts.device

    @property
    def parameters(self) -> int:
        """The means and variances that a split adds."""
        return 2 * self.stats.halves.dims * (self.stats.last_state + 1 if self.parts > 1 else 1)

    def start(self) -> Growth:
        """The bare roots."""
        nodes, contexts = self.roots.unique(), self.stats.contexts
        asks = torch.full_like(nodes, NONE)
        return Growth(
            trees=Trees(self.questions, self.roots, asks, torch.stack([asks, asks], dim=1)),
            row_leaves=send(self.roots, self.device)[contexts[:, Axis.PHONE], contexts[:, Axis.STATE]],
            tree_of=nodes,
            levels=torch.ones_like(nodes),
            split_scores=torch.full_like(nodes, -math.inf, dtype=torch.float64),
        )

    def root_occupancy(self) -> Tensor:
        """(trees,)"""
        start, frames = self.start(), self.stats.totals.occupancy
        return frames.new_zeros(start.trees.num_nodes).index_add_(0, start.row_leaves, frames)

    def split_scorers(
        self, min_occupancy: float, halves: Sequence[int | None] = (None,)
    ) -> list[SplitScorer]:
        """A split scorer for each of `halves` of the data, None being all of it."""
        return [
            SplitScorer(
                contexts=self.stats.contexts,
                row_totals=self._row_totals(half),
                questions=self.questions.to(self.device),
                members=self._members,
                scorer=partial(self._checked_gains, scorer),
                footprint=self._footprint,
                min_occupancy=min_occupancy,
                parts=self.parts,
                last_state=self.stats.last_state if self.choice.a_priori else self.stats.states_per_phone - 1,
            )
            for half, scorer in zip(halves, self.criterion.scorers(self.stats, halves), strict=True)
        ]

    def _checked_gains(self, scorer: Scorer, candidates: Candidates) -> list[Tensor]:
        method = "objective" if isinstance(self.criterion, GaussianCriterion) else "scorers"
        return [
            checked(self.criterion, method, gains, column.wanted.shape, column.wanted)
            for gains, column in zip(scorer(candidates), candidates.columns, strict=True)
        ]

    def _row_totals(self, half: int | None) -> Tensor:
        frames = self.stats.half(half).occupancy
        entries = torch.zeros_like(frames)
        if self.criterion.needs_codebook:
            entries += self.stats.counts_by_row(half).offsets.diff()
        return torch.stack([torch.ones_like(frames), frames, entries], dim=1)

    @cached_property
    def _members(self) -> dict[int, Tensor]:
        axes, members = self.questions.axes, self.questions.members.double()
        return {
            axis: send(members[axes == axis, : self.stats.table_shape[axis]].contiguous(), self.device)
            for axis in axes.unique().tolist()
        }

    @property
    def _footprint(self) -> Footprint:
        """A rough count of the tensors that are alive at once. `in_chunks` copes if it is too low."""
        questions = len(self.questions)
        if self.criterion.needs_codebook and (codebook := self.stats.codebook):
            return Footprint(node=24 * codebook.num_gaussians + 64 * questions, row=128, entry=256)
        stats_bytes = 8 * self.stats.halves.values.shape[-1]
        # A GPU forms every child, and a CPU only the few that are wanted.
        children = 4 * questions if self.device.type == "cuda" else questions // 2
        return Footprint(node=children * stats_bytes, row=stats_bytes + 128, entry=0)

    def grow(
        self,
        growth: Growth,
        leaves: Tensor,
        scorer: SplitScorer,
        *,
        min_gain: Tensor | None = None,
        review: Review = _go_on,
    ) -> Growth:
        """Split `leaves`, then their children, until none may be split. `min_gain` is (trees,)."""
        if min_gain is None:
            min_gain = torch.full_like(growth.split_scores, 0.0 if self.criterion.additive else -math.inf)
        min_gain = send(min_gain, self.device)
        nodes = self._nodes(growth, leaves, scorer, min_gain)
        with progress("Growing trees", total=len(nodes.rows)) as advance:
            while len(leaves):
                scores = self.choice.split_scores(scorer, nodes)
                require_shape(self.choice, "split_scores", scores, (len(nodes), len(self.questions)))
                # Questions about different columns can part the rows alike. The first wins, not rounding.
                asked = scores.float().argmax(dim=1)
                row_children, sums = scorer.partition(nodes, asked)
                asked, scores, sums = fetch(asked, scores.gather(1, asked[:, None]).squeeze(1), sums)
                checked(self.choice, "split_scores", scores, scores.shape)  # argmax has picked any NaN
                found, first_child = scores.isfinite().nonzero()[:, 0], growth.trees.num_nodes
                grown = growth.split(leaves[found], asked[found], scores[found], self.stats.contexts)
                growth, leaves = review(grown, leaves[found])
                open_rows = len(nodes.rows)
                if growth is grown and (leaves >= first_child).all():
                    # The totals of the new children came with the questions, which saves a wait.
                    made = torch.stack([2 * found, 2 * found + 1], dim=1).flatten()
                    nodes = nodes.children(row_children, Totals.of(sums))[made[leaves - first_child]]
                else:
                    nodes = self._nodes(growth, leaves, scorer, min_gain)
                advance(open_rows - len(nodes.rows))
        return growth

    def _nodes(self, growth: Growth, leaves: Tensor, scorer: SplitScorer, min_gain: Tensor) -> Nodes:
        """`leaves` with their rows of speech. Silence and garbage get none, and so never split."""
        count = len(leaves)
        places = torch.full_like(growth.levels, count).index_put_((leaves,), torch.arange(count))
        is_speech = (scorer.contexts[:, Axis.PHONE] >= FIRST_SPEECH_PHONE) & (scorer.occupancy > 0)
        # The rows that take no part go to one node more, which sorts last.
        row_nodes = send(places, self.device)[growth.row_leaves].where(is_speech, count)
        sums = scorer.row_totals.new_zeros(count + 1, len(Totals._fields))
        totals = Totals.of(*fetch(sums.index_add_(0, row_nodes, scorer.row_totals)[:count]))
        return Nodes(
            rows=row_nodes.argsort(stable=True)[: totals.rows.sum()],
            totals=totals,
            levels=send(growth.levels[leaves], self.device),
            min_gain=min_gain[send(growth.tree_of[leaves], self.device)],
        )

    def leaf_stats(self, growth: Growth, half: int | None = None) -> GaussianStats:
        """The statistics at the leaves, and zeros at the other nodes: (nodes, parts)."""
        count = growth.trees.num_nodes
        cells = growth.row_leaves * self.parts + self.stats.contexts[:, Axis.STATE] % self.parts
        pooled = self.stats.half(half).pooled(cells, count * self.parts)
        return GaussianStats(pooled.values.view(count, self.parts, -1))

    def node_stats(self, growth: Growth, half: int | None = None) -> GaussianStats:
        """The statistics at every node, (nodes, parts)."""
        values, children = self.leaf_stats(growth, half).values, send(growth.trees.children, self.device)
        for level in reversed(growth.trees.levels()):
            parents = send(level, self.device)
            values[parents] = values[children[parents]].sum(dim=1)
        return GaussianStats(values)
