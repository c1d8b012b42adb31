"""Which of the splits open to a node is made."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.settings import Settings, at_least
from tiedstate.base.transfers import fetch, send
from tiedstate.model.forest import Axis
from tiedstate.tying.chunks import in_chunks
from tiedstate.tying.criteria import Criterion
from tiedstate.tying.splits import Nodes, SplitScorer

# The memory that a trial split takes, beside the scoring of its children: for each row and each question.
_ROW_BYTES, _QUESTION_BYTES = 128, 64


@dataclass(frozen=True, kw_only=True)
class Choice(Settings, ABC):
    """Ranks the splits that the stopping rule allows.

    Attributes:
        a_priori: a phone's first state asks about the right context only when no question about the left
            may split it, and its last state the reverse (Chesta, Laface and Ravera).
    """

    a_priori: bool = False

    @abstractmethod
    def split_scores(self, scorer: SplitScorer, nodes: Nodes) -> Tensor:
        """(nodes, questions): the largest of a row is asked, unless it is minus infinity."""

    def check(self, criterion: Criterion) -> None:
        """Raise InputError if this choice means nothing under `criterion`."""

    def gains(self, scorer: SplitScorer, nodes: Nodes) -> Tensor:
        """The scorer's gains, less those that `a_priori` rules out."""
        gains = scorer.gains(nodes)
        last = scorer.last_state
        if self.a_priori and last > 0:
            states, axes = scorer.contexts[nodes.rows, Axis.STATE], scorer.questions.axes
            for state, near, far in ((0, Axis.LEFT, Axis.RIGHT), (last, Axis.RIGHT, Axis.LEFT)):
                in_other_states = torch.zeros_like(nodes.sizes).index_add_(
                    0, nodes.row_nodes, (states != state).long()
                )
                near_will_do = (in_other_states == 0) & (gains.isfinite() & (axes == near)).any(dim=1)
                gains.masked_fill_(near_will_do[:, None] & (axes == far), -math.inf)
        return gains


@dataclass(frozen=True, kw_only=True)
class Greedy(Choice):
    """The question that is best by the criterion."""

    def split_scores(self, scorer: SplitScorer, nodes: Nodes) -> Tensor:
        return self.gains(scorer, nodes)


@dataclass(frozen=True, kw_only=True)
class Lookahead(Choice):
    """The question with the most gain(P) + gain(Y) + gain(N), each child split by its own best question.

    Attributes:
        weighted: divide the children's gains by twice the node's level, the root's being 1.
        shortlist: look beyond only this many questions, the best by their own gain. None is all.
    """

    weighted: bool = False
    shortlist: Annotated[int | None, at_least(1)] = 10

    def check(self, criterion: Criterion) -> None:
        if not criterion.additive:
            raise InputError(
                f"lookahead adds up the gains of three splits, and the scores of {type(criterion).__name__} "
                "do not add. Use tying/choice=greedy, or another criterion."
            )

    def split_scores(self, scorer: SplitScorer, nodes: Nodes) -> Tensor:
        gains = self.gains(scorer, nodes)
        best, ranked = gains.float().sort(descending=True, stable=True)
        # Minus infinity sorts last, so a node's trials are its first few ranks.
        [trials] = fetch(best[:, : self.shortlist].isfinite().sum(dim=1))
        parents = np.repeat(np.arange(len(nodes)), trials.numpy())
        ranks = np.arange(len(parents)) - np.searchsorted(parents, parents)
        node = send(parents, gains.device)
        question = ranked[node, send(ranks, gains.device)]

        def children_gains(chunk: slice) -> Tensor:
            children = scorer.children(nodes[parents[chunk]], question[chunk])
            return self.gains(scorer, children).amax(dim=1).clamp(min=0).view(-1, 2).sum(dim=1)

        trial_bytes = _ROW_BYTES * nodes.totals.rows[parents] + _QUESTION_BYTES * gains.shape[1]
        further = torch.cat(in_chunks(children_gains, trial_bytes, gains.device))
        if self.weighted:
            further /= 2 * nodes.levels[node]
        scores = torch.full_like(gains, -math.inf)
        scores[node, question] = gains[node, question] + further
        # Two questions in either order can make the same grandchildren. The better one then comes first.
        winners = ranked.gather(1, scores.gather(1, ranked).float().argmax(dim=1, keepdim=True))
        return torch.full_like(scores, -math.inf).scatter_(1, winners, scores.gather(1, winners))
