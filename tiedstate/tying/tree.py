"""Tying by phonetic decision trees."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.transfers import fetch, send
from tiedstate.model.forest import NONE, Axis, Forest, Trees
from tiedstate.model.tying import FIRST_SPEECH_PHONE, Tying
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.choices import Choice, Greedy
from tiedstate.tying.criteria import Criterion, GaussianCriterion, Likelihood
from tiedstate.tying.growing import Grower, Growth
from tiedstate.tying.merging import merge_leaves
from tiedstate.tying.methods import TyingMethod, require_part
from tiedstate.tying.question_files import read_questions
from tiedstate.tying.questions import BuiltInQuestions, build_questions
from tiedstate.tying.statistics import ContextStats, View
from tiedstate.tying.stopping import MDL, Budget, GainRule, StoppingRule, TreeRule

Roots = Literal["state", "phone", "global"]


@dataclass(frozen=True, kw_only=True)
class TreeTying(TyingMethod):
    """Split sets of contexts by questions about them, so that unseen triphones find a state too.

    Attributes:
        questions: "arpabet", "clustered" (found by clustering the phones), "both", a file, or "auto",
            which is the first if the phones are ARPAbet and else the second.
        roots: a tree for each phone "state"; one for each "phone", whose nodes are whole triphone models;
            or one "global" tree that also asks for the phone and the state, and may tie across them.
        merge_leaves: afterwards merge leaves of one tree that lose less than the stopping threshold, which
            under a budget is the smallest gain accepted. None merges if the rule has a threshold of its own
            and the criterion allows it.
        cross_word: whether a context reaches into the neighbouring word.
        word_position: whether to ask where in its word the phone stands.
    """

    criterion: Criterion = field(default_factory=Likelihood)
    choice: Choice = field(default_factory=Greedy)
    stop: TreeRule = field(default_factory=MDL)
    questions: BuiltInQuestions | Path = "auto"
    roots: Roots = "state"
    merge_leaves: bool | None = None
    cross_word: bool = True
    word_position: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "questions", _checked_questions(self.questions))
        require_part("criterion", self.criterion, Criterion)
        require_part("choice", self.choice, Choice)
        require_part("stop", self.stop, StoppingRule)
        if not isinstance(self.stop, TreeRule):
            raise InputError(
                f"{type(self.stop).__name__} is not a stopping rule for trees. "
                "Use tying=bottom_up, or a rule such as tying/stop=mdl."
            )
        self.stop.check(self.criterion)
        self.choice.check(self.criterion)
        if self.roots == "phone":
            self._check_whole_models()
        if self.merge_leaves:
            self._check_merging()

    def _check_whole_models(self) -> None:
        if self.choice.a_priori:
            raise InputError(
                "a priori sides differ between a phone's states, and model-based tying asks one question "
                "for them all. Use tying=tree, or tying/choice=greedy."
            )
        if not self.criterion.additive:
            raise InputError(
                f"model-based tying sums the gains of a phone's states, and the scores of "
                f"{type(self.criterion).__name__} do not add. Use tying=tree, or another criterion."
            )

    def _check_merging(self) -> None:
        if not isinstance(self.criterion, GaussianCriterion):
            raise InputError(
                f"leaves are merged by their Gaussians, and {type(self.criterion).__name__} fits none. "
                "Set tying.merge_leaves=false."
            )
        if not isinstance(self.stop, GainRule | Budget):
            raise InputError(
                f"leaves are merged up to the stopping threshold, and {type(self.stop).__name__} has none. "
                "Set tying.merge_leaves=false."
            )

    @property
    def needs_codebook(self) -> bool:
        return self.criterion.needs_codebook

    def tie(self, stats: ContextStats) -> Tying:
        # Rows need no pooling over a position that no question asks about.
        view = View(self.cross_word, word_position=True)
        grower = self._grower(view.stats(stats))
        growth = self.stop.grow(grower)
        at_nodes = grower.node_stats(growth)
        forest = self._forest(grower, growth.trees, at_nodes, self._leaf_numbers(grower, growth, at_nodes))
        context_map = view.context_map(forest.labels(Axis.LEFT), forest.labels(Axis.RIGHT), forest.states_of)
        return Tying(context_map=context_map, forest=forest)

    def _grower(self, stats: ContextStats) -> Grower:
        per_phone = stats.states_per_phone
        roots = torch.arange(stats.num_phone_states).view(-1, per_phone)
        axes = {Axis.LEFT, Axis.RIGHT} | ({Axis.POSITION} if self.word_position else set())
        parts = per_phone if self.roots == "phone" else 1
        if self.roots == "global":
            roots = roots.clamp(max=FIRST_SPEECH_PHONE * per_phone)
            axes |= {Axis.PHONE, Axis.STATE}
        return Grower(
            stats=stats,
            questions=build_questions(self.questions, stats, axes),
            criterion=self.criterion,
            choice=self.choice,
            roots=roots // parts,
            parts=parts,
        )

    def _leaf_numbers(self, grower: Grower, growth: Growth, at_nodes: GaussianStats) -> Tensor:
        """Number the leaves tree by tree, merged ones alike: (nodes,)."""
        leaves = growth.leaves[growth.tree_of[growth.leaves].argsort(stable=True)]
        numbers = torch.arange(len(leaves))
        merging = isinstance(self.stop, GainRule) if self.merge_leaves is None else self.merge_leaves
        if merging and isinstance(self.criterion, GaussianCriterion):
            floor, frames = grower.stats.variance_floor, grower.root_occupancy()
            if isinstance(self.stop, GainRule):
                thresholds = self.stop.threshold(frames, grower.parameters)
            else:
                [objectives] = fetch(self.criterion.objective(at_nodes, floor))
                gains = _split_gains(growth.trees, objectives).sum(dim=1)
                min_gain = gains.masked_fill(growth.trees.is_leaf, math.inf).min()
                # The weakest split must not be undone by rounding.
                thresholds = torch.full_like(frames, float(min_gain) * (1 - 1e-9))
            at_leaves = at_nodes[send(leaves, grower.device)]
            clusters = merge_leaves(at_leaves, growth.tree_of[leaves], thresholds, self.criterion, floor)
            numbers = clusters.unique(return_inverse=True)[1]
        return torch.full_like(growth.levels, NONE).index_put_((leaves,), numbers)

    def _forest(self, grower: Grower, trees: Trees, at_nodes: GaussianStats, numbers: Tensor) -> Forest:
        """A tree of whole models becomes a tree for each of its states."""
        parts = grower.parts
        part = torch.arange(parts)

        def for_each_part(indices: Tensor) -> Tensor:
            """(nodes, k) to (nodes × parts, k)"""
            spread = indices[:, None] * parts + part[:, None]
            return spread.where(indices[:, None] != NONE, NONE).flatten(0, 1)

        by_state = Trees(
            questions=trees.questions,
            roots=trees.roots * parts + part,
            asks=trees.asks.repeat_interleave(parts),
            children=for_each_part(trees.children),
        )
        likelihoods = Likelihood().objective(at_nodes, grower.stats.variance_floor)
        likelihoods, occupancy = fetch(likelihoods, at_nodes.occupancy)
        return Forest(
            trees=by_state,
            states=for_each_part(numbers[:, None]).flatten(),
            gains=_split_gains(trees, likelihoods).flatten().float(),
            occupancy=occupancy.flatten().float(),
            cross_word=self.cross_word,
        )


def _split_gains(trees: Trees, objectives: Tensor) -> Tensor:
    """What each node's children have over it, and 0 at leaves: (nodes, parts)."""
    return (objectives[trees.children].sum(dim=1) - objectives).masked_fill(trees.is_leaf[:, None], 0)


def _checked_questions(source: str | Path) -> str | Path:
    """A built-in set's name, or the path of a file that can be read."""
    built_in = get_args(BuiltInQuestions)
    if str(source) in built_in:
        return str(source)
    path = Path(str(source)).expanduser()
    if not path.is_file():
        raise InputError(
            f"there is no such file. Set tying.questions to a file, or to {', '.join(built_in)}.", path
        )
    read_questions(path)
    return path
