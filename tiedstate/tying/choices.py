"""Which of the splits open to a node is made."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.model.forest import Axis
from tiedstate.tying.criteria import Criterion
from tiedstate.tying.methods import require_count
from tiedstate.tying.survey import Nodes, Survey


@dataclass(frozen=True, kw_only=True)
class Choice(ABC):
    """Ranks the splits that the stopping rule allows.

    Attributes:
        a_priori: a phone's first state asks about the right context only when no question about the left
            may split it, and its last state the reverse (Chesta, Laface and Ravera).
    """

    a_priori: bool = False

    @abstractmethod
    def merits(self, survey: Survey, nodes: Nodes) -> Tensor:
        """(nodes, questions): the largest of a row is asked, unless it is minus infinity."""

    def check(self, criterion: Criterion) -> None:  # noqa: B027
        """Raise InputError if this choice means nothing under `criterion`."""

    def gains(self, survey: Survey, nodes: Nodes) -> Tensor:
        """The survey's gains, less those that `a_priori` rules out."""
        gains = survey.gains(nodes)
        last = survey.last_state
        if self.a_priori and last > 0:
            states, axes = survey.contexts[nodes.rows, Axis.STATE], survey.questions.axes
            for state, near, far in ((0, Axis.LEFT, Axis.RIGHT), (last, Axis.RIGHT, Axis.LEFT)):
                all_in_state = nodes.owners[states != state].bincount(minlength=len(nodes)) == 0
                near_will_do = all_in_state & gains[:, axes == near].isfinite().any(dim=1)
                gains.masked_fill_(near_will_do[:, None] & (axes == far), -math.inf)
        return gains


@dataclass(frozen=True, kw_only=True)
class Greedy(Choice):
    """The question that is best by the criterion."""

    def merits(self, survey: Survey, nodes: Nodes) -> Tensor:
        return self.gains(survey, nodes)


@dataclass(frozen=True, kw_only=True)
class Lookahead(Choice):
    """The question with the most gain(P) + gain(Y) + gain(N), each child split by its own best question.

    Attributes:
        weighted: divide the children's gains by twice the node's level, the root's being 1.
        shortlist: look beyond only this many questions, the best by their own gain. None is all.
    """

    weighted: bool = False
    shortlist: int | None = 10

    def __post_init__(self) -> None:
        if self.shortlist is not None:
            require_count("tying.choice.shortlist", self.shortlist)

    def check(self, criterion: Criterion) -> None:
        if not criterion.additive:
            raise InputError(
                f"lookahead adds up the gains of three splits, and the scores of {type(criterion).__name__} "
                "do not add. Use tying/choice=greedy, or another criterion."
            )

    def merits(self, survey: Survey, nodes: Nodes) -> Tensor:
        gains = self.gains(survey, nodes)
        best, ranked = gains.float().sort(descending=True, stable=True)
        node, rank = best[:, : self.shortlist].isfinite().nonzero(as_tuple=True)
        question = ranked[node, rank]
        merits = torch.full_like(gains, -math.inf)
        for trials, parents in nodes.chunks(node):
            children = survey.children(parents, question[trials])
            further = self.gains(survey, children).amax(dim=1).clamp(min=0).view(-1, 2).sum(dim=1)
            if self.weighted:
                further /= 2 * parents.levels
            tried = node[trials], question[trials]
            merits[tried] = gains[tried] + further
        # Two questions in either order can make the same grandchildren. The better one then comes first.
        winners = ranked.gather(1, merits.gather(1, ranked).float().argmax(dim=1, keepdim=True))
        return torch.full_like(merits, -math.inf).scatter_(1, winners, merits.gather(1, winners))
