"""What a search may be told. Scores and beams are natural logs, on the scale of the acoustic model."""

import math
from dataclasses import dataclass, replace
from typing import Self

from tiedstate.base.errors import InputError, require_within


@dataclass(frozen=True)
class SearchSettings:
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
    """

    language_weight: float = 13.0
    word_penalty: float = 0.0
    beam: float = 175.0
    word_beam: float = 110.0
    max_active: int = 3000
    min_active: int = 400
    max_word_ends: int = 200
    acoustic_lookahead: float = 0.7
    lattice_beam: float = 70.0
    removal_threshold: float | None = None
    top_gaussians: int | None = None
    early_exit: float | None = None
    selection_floor: float = 30.0
    adaptation_rounds: int = 0
    roadmap: int | None = None

    def __post_init__(self) -> None:
        for name in ("language_weight", "beam", "word_beam", "lattice_beam", "selection_floor"):
            self._require(name, _is_number(getattr(self, name), above=0), "a number above 0")
        for name in ("language_weight", "word_penalty", "selection_floor", "acoustic_lookahead"):
            value = getattr(self, name)
            self._require(name, _is_number(value, above=-math.inf) and value < math.inf, "a finite number")
        for name in ("max_active", "max_word_ends"):
            self._require(name, _is_count(getattr(self, name)), "a whole number above 0")
        for name in ("min_active", "adaptation_rounds"):
            self._require(name, getattr(self, name) == 0 or _is_count(getattr(self, name)), "a whole number")
        for name in ("removal_threshold", "early_exit"):
            value = getattr(self, name)
            self._require(name, value is None or _is_number(value, above=0), "a number above 0, or null")
        require_within(0, 2, self, "acoustic_lookahead")
        for name in ("top_gaussians", "roadmap"):
            value = getattr(self, name)
            self._require(name, value is None or _is_count(value), "a whole number above 0, or null")
        for name in ("removal_threshold", "top_gaussians", "early_exit"):
            if self.roadmap is not None and getattr(self, name) is not None:
                raise InputError(
                    f"the search settings roadmap and {name} both select Gaussians. Set one of them to null."
                )

    def with_beams_times(self, factor: float) -> Self:
        beams = {name: factor * getattr(self, name) for name in ("beam", "word_beam", "lattice_beam")}
        return replace(self, **beams)

    def narrowed(self, factor: float) -> Self:
        """With the beams and the roadmap's Gaussians times `factor`."""
        roadmap = self.roadmap and math.ceil(factor * self.roadmap)
        return replace(self.with_beams_times(factor), roadmap=roadmap)

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise InputError(f"the search setting {name} must be {wanted}, not {getattr(self, name)!r}.")


def _is_number(value: object, above: float) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value > above


def _is_count(value: object) -> bool:
    return isinstance(value, int) and _is_number(value, above=0)
