"""What a search may be told. Scores and beams are natural logs, on the scale of the acoustic model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Protocol, Self

from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.settings import FINITE, Settings, above, at_least, within
from tiedstate.ops.mixtures import Mixtures

Select = Callable[[Tensor], tuple[Tensor, float]]
SELECTION_KEYS = ("selection", "roadmap", "removal_threshold")  # each chooses the Gaussians, so one is set


class Selection(Protocol):
    """A rule for which Gaussians a frame may use. Of those, the search computes the ones that it needs."""

    def selector(self, mixtures: Mixtures) -> Select:
        """Called once for each set of mixtures, which are on the host.

        The result is given blocks of frames, (frames, dims), from several threads at once. It returns
        `chosen`, bool (frames, gaussians), and the distance components that it spent on the block.
        """


@dataclass(frozen=True)
class SearchSettings(Settings):
    """Narrower beams and lower caps are faster, and lose the best path more often.

    Attributes:
        language_weight: multiplies the log probabilities of words, pronunciations and pauses.
        word_penalty: taken from the score for every word. More gives fewer words.
        beam: a state this far below the frame's best is dropped.
        word_beam: a word end this far below the frame's best word end starts no new word.
        max_active: about the most phone HMMs that outlive a frame.
        min_active: while fewer HMMs than this are within the beam, both beams widen, to at most twice. A
            small grammar then gets the wide search that it can afford.
        max_word_ends: about the most word ends that a frame keeps.
        acoustic_lookahead: the weight, in pruning, of the phone-level model's score of the frames to come. 0
            turns it off.
        lattice_beam: a lattice holds the paths within this of the best.
        removal_threshold: skip a Gaussian if, along any one axis, its log density is this far below the
            pool's.
        top_gaussians: mix only this many of each codebook's best Gaussians.
        early_exit: abandon a distance once its Gaussian is this far below the best of its codebook.
        selection_floor: a state left without Gaussians scores this far below the frame's best state. With a
            roadmap, no state scores further than this below the frame's best Gaussian.
        adaptation_rounds: for a speaker-adaptive model, the rounds of fMLLR and MLLR on the lattices. With 0,
            there is only fMLLR, on the best paths.
        roadmap: compute only this many Gaussians in a frame, found by following links between similar ones.
        selection: another rule that chooses Gaussians, such as `Shortlists`.
    """

    language_weight: Annotated[float, above(0, finite=True)] = 13.0
    word_penalty: Annotated[float, FINITE] = 0.0
    beam: Annotated[float, above(0)] = 175.0
    word_beam: Annotated[float, above(0)] = 110.0
    max_active: Annotated[int, at_least(1)] = 3000
    min_active: Annotated[int, at_least(0)] = 400
    max_word_ends: Annotated[int, at_least(1)] = 200
    acoustic_lookahead: Annotated[float, within(0, 2)] = 0.7
    lattice_beam: Annotated[float, above(0)] = 70.0
    removal_threshold: Annotated[float | None, above(0)] = None
    top_gaussians: Annotated[int | None, at_least(1)] = None
    early_exit: Annotated[float | None, above(0)] = None
    selection_floor: Annotated[float, above(0, finite=True)] = 30.0
    adaptation_rounds: Annotated[int, at_least(0)] = 2
    roadmap: Annotated[int | None, at_least(1)] = None
    selection: Selection | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.selection is not None and not callable(getattr(self.selection, "selector", None)):
            raise InputError(
                f"search.selection is {self.selection!r}, which has no method `selector`. "
                "Choose a rule with a slash, as in search/selection=shortlists."
            )
        rivals = (*SELECTION_KEYS, *(("top_gaussians", "early_exit") if self.roadmap else ()))
        if len(given := [name for name in rivals if getattr(self, name) is not None]) > 1:
            raise InputError(
                f"the search settings {given[0]} and {given[1]} both select Gaussians. "
                "Set one of them to null."
            )

    def changed(self, settings: Mapping[str, Any]) -> Self:
        """With other values. A way of selecting Gaussians takes the place of the present one."""
        known = [field.name for field in fields(self)]
        if unknown := settings.keys() - known:
            raise InputError(f"search.{min(unknown)} is not a setting. Choose from {', '.join(known)}.")
        selects = any(settings.get(name) is not None for name in SELECTION_KEYS)
        return replace(self, **{**dict.fromkeys(SELECTION_KEYS if selects else ()), **settings})

    def with_beams_times(self, factor: float) -> Self:
        beams = {name: factor * getattr(self, name) for name in ("beam", "word_beam", "lattice_beam")}
        return replace(self, **beams)

    def scaled(self, factor: float) -> Self:
        """Another point of this search's own curve: the beams times `factor`, and the caps times its cube.

        The HMMs within a beam grow about that fast, so neither limit is left to prune alone.
        """
        caps = {
            name: math.ceil(getattr(self, name) * factor**3)
            for name in ("max_active", "min_active", "max_word_ends")
        }
        roadmap = self.roadmap and math.ceil(self.roadmap * factor**2)
        return replace(self.with_beams_times(factor), roadmap=roadmap, **caps)

    def narrowed(self, factor: float) -> Self:
        """With the beams and the roadmap's Gaussians times `factor`."""
        roadmap = self.roadmap and math.ceil(factor * self.roadmap)
        return replace(self.with_beams_times(factor), roadmap=roadmap)
