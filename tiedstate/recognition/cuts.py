"""An alignment of frames from which silence was cut goes back to the recording's own times."""

import dataclasses

import numpy as np
import torch

from tiedstate.align.alignment import AlignedWord, Alignment
from tiedstate.base.jit import Array
from tiedstate.corpus.utterance import Seconds
from tiedstate.features.store import Spans
from tiedstate.model.acoustic import AcousticModel

_SPILL: Seconds = 0.1  # a word that reaches less far across a cut stops at it
_DECIMALS = 3


def with_silence(alignment: Alignment, cuts: Spans, start: Seconds, model: AcousticModel) -> Alignment:
    """`start` is the utterance's, in its file."""
    firsts, stops = np.array(cuts).T
    removed = np.append(0, (stops - firsts).cumsum())
    frame_seconds = model.front_end.frame_seconds
    clock = _Clock(start + (firsts - removed[:-1]) * frame_seconds, removed * frame_seconds)

    states = torch.full((len(alignment.states) + removed[-1],), model.tying.pause_state)
    is_kept = torch.ones(len(states), dtype=torch.bool)
    for first, stop in cuts:
        is_kept[first:stop] = False
    states[is_kept] = alignment.states

    return dataclasses.replace(
        alignment,
        words=tuple(map(clock.word, alignment.words)),
        worst_time=clock.time(alignment.worst_time),
        best_path=states,
    )


@dataclasses.dataclass(frozen=True)
class _Clock:
    """`joins`, (cuts,), divide the shortened time into pieces, which are later by `delays`, (cuts + 1,)."""

    joins: Array
    delays: Array

    def time(self, shortened: Seconds) -> Seconds:
        return round(float(shortened + self.delays[self._piece(shortened)]), _DECIMALS)

    def word(self, word: AlignedWord) -> AlignedWord:
        spill = min(_SPILL, (word.end - word.start) / 2)
        first = self._piece(word.start + spill)
        last = max(first, self._piece(word.end - spill))
        bounds = [-np.inf, *self.joins, np.inf]
        inside = max(word.start, bounds[first]), min(word.end, bounds[last + 1])
        times = np.interp([(phone.start, phone.end) for phone in word.phones], (word.start, word.end), inside)
        pieces = np.searchsorted(self.joins, times, side="right").clip(first, last)
        moved = (times + self.delays[pieces]).round(_DECIMALS).tolist()
        phones = tuple(
            dataclasses.replace(phone, start=start, end=end)
            for phone, (start, end) in zip(word.phones, moved, strict=True)
        )
        return dataclasses.replace(word, start=phones[0].start, end=phones[-1].end, phones=phones)

    def _piece(self, shortened: Seconds) -> int:
        return int(np.searchsorted(self.joins, shortened, side="right"))
