"""Growing every tree together, a level at a time."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tiedstate.base.progress import progress
from tiedstate.model.forest import NONE, Axis, Questions, Trees
from tiedstate.model.tying import FIRST_SPEECH_PHONE
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.choices import Choice
from tiedstate.tying.criteria import Criterion
from tiedstate.tying.statistics import ContextStats
from tiedstate.tying.survey import Nodes, Survey


@dataclass(frozen=True)
class Growth:
    """Trees on their way, and where the rows of the statistics are in them.

    Attributes:
        row_leaves: (n,)
        tree_of: each node's root, (nodes,). Roots are the first nodes.
        levels: 1 at a root, (nodes,).
        merits: of each node's split, as the choice of question rated it, (nodes,).
    """

    trees: Trees
    row_leaves: Tensor
    tree_of: Tensor
    levels: Tensor
    merits: Tensor

    @property
    def leaves(self) -> Tensor:
        return self.trees.is_leaf.nonzero()[:, 0]

    def split(self, leaves: Tensor, questions: Tensor, merits: Tensor, contexts: Tensor) -> Self:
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
        moving = (trees.asks[self.row_leaves] != NONE).nonzero()[:, 0]
        reached = trees.step(self.row_leaves[moving], contexts.index_select(0, moving))
        parents = leaves.repeat_interleave(2)
        return type(self)(
            trees=trees,
            row_leaves=self.row_leaves.index_put((moving,), reached),
            tree_of=torch.cat([self.tree_of, self.tree_of[parents]]),
            levels=torch.cat([self.levels, self.levels[parents] + 1]),
            merits=torch.cat(
                [self.merits.index_put((leaves,), merits), merits.new_full((added,), -math.inf)]
            ),
        )

    def pruned(self, keep: Tensor) -> Self:
        """Undo the splits that are False in `keep` (nodes,), and all below them. Nodes keep their order."""
        old = self.trees
        nodes = torch.arange(old.num_nodes, device=keep.device)
        heirs, splits = nodes.clone(), keep & ~old.is_leaf
        for level in old.levels():
            splits[level] &= heirs[level] == level
            undone = level[~splits[level]]
            heirs[old.children[undone]] = heirs[undone, None]
        alive = heirs == nodes
        numbers = alive.cumsum(0) - 1
        trees = dataclasses.replace(
            old,
            asks=old.asks.where(splits, NONE)[alive],
            children=numbers[old.children].where(splits[:, None], NONE)[alive],
        )
        return type(self)(
            trees=trees,
            row_leaves=numbers[heirs[self.row_leaves]],
            tree_of=self.tree_of[alive],
            levels=self.levels[alive],
            merits=self.merits.where(splits, -math.inf)[alive],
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
        roots: the tree of each phone state, numbered densely, (phones, states per phone).
        parts: the tied states at a leaf: 1, or the states per phone if the nodes are whole models.
    """

    stats: ContextStats
    questions: Questions
    criterion: Criterion
    choice: Choice
    roots: Tensor
    parts: int

    @property
    def parameters(self) -> int:
        """The means and variances that a split adds."""
        return 2 * self.stats.halves.dims * self.parts

    def start(self) -> Growth:
        """The bare roots."""
        nodes, contexts = self.roots.unique(), self.stats.contexts
        asks = torch.full_like(nodes, NONE)
        return Growth(
            trees=Trees(self.questions, self.roots, asks, torch.stack([asks, asks], dim=1)),
            row_leaves=self.roots[contexts[:, Axis.PHONE], contexts[:, Axis.STATE]],
            tree_of=nodes,
            levels=torch.ones_like(nodes),
            merits=torch.full_like(nodes, -math.inf, dtype=torch.float64),
        )

    def root_occupancy(self) -> Tensor:
        """(trees,)"""
        start, frames = self.start(), self.stats.totals.occupancy
        return frames.new_zeros(start.trees.num_nodes).index_add_(0, start.row_leaves, frames)

    def surveys(self, min_occupancy: float, halves: Sequence[int | None] = (None,)) -> list[Survey]:
        """A survey of each of `halves` of the data, None being all of it."""
        return [
            Survey(
                contexts=self.stats.contexts,
                occupancy=self.stats.half(half).occupancy.contiguous(),
                questions=self.questions,
                scorer=scorer,
                min_occupancy=min_occupancy,
                parts=self.parts,
                last_state=self.stats.states_per_phone - 1,
            )
            for half, scorer in zip(halves, self.criterion.scorers(self.stats, halves), strict=True)
        ]

    def grow(
        self,
        growth: Growth,
        leaves: Tensor,
        survey: Survey,
        *,
        min_gain: Tensor | None = None,
        review: Review = _go_on,
    ) -> Growth:
        """Split `leaves`, then their children, until none may be split. `min_gain` is (trees,)."""
        if min_gain is None:
            min_gain = torch.full_like(growth.merits, 0.0 if self.criterion.additive else -math.inf)
        nodes = self._nodes(growth, leaves, survey, min_gain)
        with progress("Growing trees", total=len(nodes.rows)) as advance:
            while len(leaves):
                rated = self.choice.merits(survey, nodes)
                # Questions about different columns can part the rows alike. The first wins, not rounding.
                questions = rated.float().argmax(dim=1)
                merits = rated.gather(1, questions[:, None]).squeeze(1)
                found = merits.isfinite()
                growth = growth.split(leaves[found], questions[found], merits[found], self.stats.contexts)
                growth, leaves = review(growth, leaves[found])
                open_rows, nodes = len(nodes.rows), self._nodes(growth, leaves, survey, min_gain)
                advance(open_rows - len(nodes.rows))
        return growth

    def _nodes(self, growth: Growth, leaves: Tensor, survey: Survey, min_gain: Tensor) -> Nodes:
        """`leaves` with their rows of speech. Silence and garbage get none, and so never split."""
        places = torch.full_like(growth.levels, NONE)
        places[leaves] = torch.arange(len(leaves), device=leaves.device)
        owners = places[growth.row_leaves]
        speech = survey.contexts[:, Axis.PHONE] >= FIRST_SPEECH_PHONE
        rows = (speech & (survey.occupancy > 0) & (owners != NONE)).nonzero()[:, 0]
        return Nodes(
            rows=rows[owners[rows].argsort(stable=True)],
            sizes=owners[rows].bincount(minlength=len(leaves)),
            levels=growth.levels[leaves],
            min_gain=min_gain[growth.tree_of[leaves]],
        )

    def node_stats(self, growth: Growth, half: int | None = None) -> GaussianStats:
        """The statistics at every node, (nodes, parts)."""
        trees = growth.trees
        cells = growth.row_leaves * self.parts + self.stats.contexts[:, Axis.STATE] % self.parts
        pooled = self.stats.half(half).pooled(cells, trees.num_nodes * self.parts)
        values = pooled.values.view(trees.num_nodes, self.parts, -1)
        for level in reversed(trees.levels()):
            values[level] = values[trees.children[level]].sum(dim=1)
        return GaussianStats(values)
