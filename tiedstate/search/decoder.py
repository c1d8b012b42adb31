"""The decoder: one beam search for every kind of model and every grammar."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.precision import in_float32
from tiedstate.lattice.joining import Part, joined
from tiedstate.lattice.lattice import DecodedWord, Hypothesis, Lattice
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.model import EMPTY_HISTORY, START_WORD, LanguageModel, follow
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Emissions, FrameScorer, PhoneScorer, Work, blocks, require_states_of
from tiedstate.ops.mixtures import Mixtures
from tiedstate.search.beam.acoustic_lookahead import HORIZON, acoustic_lookahead
from tiedstate.search.beam.lattice_building import Language, build_lattice
from tiedstate.search.beam.traceback import Grammar, collect_garbage, finalise
from tiedstate.search.beam.viterbi import Stop, advance
from tiedstate.search.beam.workspace import Limits, Network, new_workspace, with_more_hmms
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.emissions.streams import SummedStreams, summed
from tiedstate.search.network.lookahead import NOWHERE
from tiedstate.search.network.storage import search_network
from tiedstate.search.settings import SearchSettings


class Decoder:
    """Finds the likeliest words in frames. Several threads may decode with one at once.

    It searches on the CPU, wherever the model and the frames lie.
    """

    @in_float32()
    def __init__(
        self,
        model: AcousticModel,
        lexicon: Lexicon,
        lm: LanguageModel,
        settings: SearchSettings | None = None,
        cache: Cache | None = None,
    ) -> None:
        """With a `cache`, a large search network or roadmap is built only once, and is memory-mapped."""
        self.settings = settings or SearchSettings()
        spoken, tree, lookahead = search_network(model, lexicon, lm, cache)
        self._language, self._network = Language(lm, spoken, model.phones), Network(tree, lookahead)
        self._model, self._cache, self._by_frame = model, cache, False
        self._emissions: Emissions = summed(list(map(self._on_demand, model.streams)), model.streams)

    def with_settings(self, settings: SearchSettings) -> Self:
        """A decoder with other settings, which shares this one's tables."""
        other = copy.copy(self)
        other.settings = settings
        return other

    def joined(self, parts: Sequence[Part], frames: int, lattice: bool = False) -> Hypothesis:
        """What this decoder found in some parts of a recording, as one result for all its frames."""
        weights = self.settings.language_weight, self.settings.word_penalty
        blank = (
            Lattice((), np.zeros(1), np.empty(0), *weights, phones=self._model.phones) if lattice else None
        )
        return joined(parts, frames, blank, self._by_frame)

    def by_frame(self) -> Self:
        """A decoder whose hypotheses have `work_by_frame`. It returns to Python after every frame."""
        other = copy.copy(self)
        other._by_frame = True
        return other

    @in_float32()
    def with_mixtures(self, mixtures: Mixtures) -> Self:
        """A decoder for other mixtures over the same tied states."""
        other = copy.copy(self)
        other._emissions = self._on_demand(mixtures)
        return other

    def with_emissions(self, emissions: Emissions) -> Self:
        """A decoder for another source of scores, such as a `ScoreMatrix`. It takes that source's frames."""
        require_states_of(self._model, emissions)
        other = copy.copy(self)
        other._emissions = emissions
        return other

    def decode(self, frames: Tensor, lattice: bool = False) -> Hypothesis:
        """The best path through frames (frames, dims). With a lattice, its words have confidences."""
        search = self.start(frames, lattice)
        search.advance(frames)
        return search.finish()

    @in_float32()
    def start(self, like: Tensor, lattice: bool = False) -> "Search":
        """A search that is given its frames bit by bit. They are as wide as those of `like`, (any, dims)."""
        emissions = self._emissions
        if isinstance(emissions, OnDemandMixtures | SummedStreams):
            emissions = emissions.for_search(self.settings)
        return Search(self, emissions, emissions.frame_scorer(like), lattice)

    def _on_demand(self, mixtures: Mixtures) -> OnDemandMixtures:
        needed = int(self._network.tree.branches.hmm_states["tied_state"].max()) + 1
        if mixtures.num_states < needed:
            raise InputError(
                f"the tying uses {needed} states, and the mixtures have {mixtures.num_states}. "
                "Give mixtures that were trained with this tying."
            )
        return OnDemandMixtures(mixtures, self.settings, self._model, self._cache)

    def _acoustic_lookahead(self, scorer: PhoneScorer | None, rows: Array) -> tuple[Array, Work]:
        """The lookahead, (frames, states per phone, phones), and its cost. It is zero if there is none."""
        weight = self.settings.acoustic_lookahead
        shape = (len(rows), self._model.tying.states_per_phone, len(self._model.phones))
        if scorer is None or not weight:
            return np.zeros(shape, np.float32), Work()
        lookahead = acoustic_lookahead(scorer, torch.from_numpy(rows), weight, self._model.hmm_topology)
        if lookahead.shape != shape:
            raise InputError(f"the acoustic lookahead must have shape {shape}, not {lookahead.shape}.")
        return lookahead, scorer.work(len(rows))


class Search:
    """One utterance's search, under way."""

    def __init__(self, decoder: Decoder, emissions: Emissions, scorer: FrameScorer, lattice: bool) -> None:
        settings, trie = decoder.settings, decoder._language.lm.trie
        self._decoder, self._emissions, self._scorer = decoder, emissions, scorer
        self._limits, self._lattice_beam = (
            Limits.of(settings),
            float(settings.lattice_beam) if lattice else None,
        )
        self._grammar = Grammar(
            decoder._network.tree, trie, float(settings.language_weight), float(settings.word_penalty)
        )
        start_score, history = follow(trie, EMPTY_HISTORY, START_WORD)
        self._space = new_workspace(self._grammar.tree, history, self._grammar.language_weight * start_score)
        self._stop, self._work, self._frames = Stop.FRAMES_DONE, Work(), 0
        self._totals: list[Array] = []  # the work so far at the end of each frame, if that is wanted
        # The path that `so_far` last found. Its word ends go by name, as garbage collection renumbers them.
        self._path: dict[tuple[int, int, float], int] = {}  # to the number of words up to there
        self._words: list[DecodedWord] = []

    @in_float32()
    def advance(self, frames: Tensor, count: int | None = None) -> None:
        """Search the first `count` of the next frames, (frames, dims). The rest only serve the lookahead."""
        network, status = self._decoder._network, self._space.status[0]
        self._frames += len(frames[:count])
        count = 0 if self._stop == Stop.NO_PATH else count
        for rows, length in blocks(self._emissions, self._scorer, frames, count, HORIZON):
            first = int(status["frame"])
            lookahead, cost = self._decoder._acoustic_lookahead(self._emissions.lookahead, rows)
            self._work += cost
            if by_frame := self._decoder._by_frame:
                ahead = self.work.counts - (self._totals[-1] if self._totals else 0)
            while (done := status["frame"] - first) < length:
                stop = done + 1 if by_frame else length
                self._stop = advance(
                    network, self._limits, self._space, self._scorer, rows[done:stop], lookahead[done:]
                )
                if by_frame and status["frame"] > len(self._totals):
                    # What was computed for the whole block beforehand is shared out over its frames.
                    self._totals.append(self.work.counts - ahead * (1 - stop / length))
                if self._stop == Stop.NO_PATH:
                    return
                if self._stop == Stop.HMMS_FULL:
                    self._space = with_more_hmms(self._space, network.tree)
                elif self._stop == Stop.WORD_ENDS_FULL:
                    self._space = collect_garbage(self._grammar, self._space, self._lattice_beam)

    @property
    def work(self) -> Work:
        """What has been computed so far."""
        return self._work_of(int(self._space.status[0]["frame"]))

    def _work_of(self, frames: int) -> Work:
        hmms = Work(hmms=int(self._space.status[0]["hmms_advanced"]))
        return self._work + hmms + self._emissions.work(self._scorer, frames)

    def so_far(self) -> Hypothesis:
        """The words that the best path has ended. It is traced back only to where it meets the last."""
        space, status = self._space, self._space.status[0]
        scores = space.tokens.scores[:, : status["hmms"]]
        best = np.unravel_index(scores.argmax(), scores.shape)
        index, new = space.tokens.backpointers[best], []
        while index != NOWHERE and _name(space.word_ends[index]) not in self._path:
            new.append(space.word_ends[index])
            index = new[-1]["previous"]
        shared = None if index == NOWHERE else _name(space.word_ends[index])
        while self._path and next(reversed(self._path)) != shared:
            self._path.popitem()
        del self._words[self._path[shared] if shared else 0 :]
        for end in reversed(new):
            if end["previous"] != NOWHERE:
                self._words += self._words_of(np.array([space.word_ends[end["previous"]], end]))
            self._path[_name(end)] = len(self._words)
        return Hypothesis(
            tuple(self._words), float(status["offset"] + scores[best]), self.work, complete=False
        )

    def finish(self) -> Hypothesis:
        """The best path that ends here."""
        work, by_frame = self._work_of(self._frames), None
        if self._decoder._by_frame:
            last = [work.counts] * (self._frames - len(self._totals[: self._frames - 1]))
            totals = np.array([Work().counts, *self._totals[: self._frames - 1], *last])
            totals[:, 0] = np.arange(len(totals))
            by_frame = Work.records(np.diff(totals, axis=0))
        traceback = finalise(self._grammar, self._space, at_last_frame=self._stop == Stop.FRAMES_DONE)
        words = self._words_of(traceback.best_path())
        best = Hypothesis(words, float(traceback.scores.max()), work, None, traceback.complete, by_frame)
        if self._lattice_beam is None:
            return best
        lattice = build_lattice(self._grammar, traceback, self._decoder._language, self._lattice_beam)
        return dataclasses.replace(best, words=lattice.with_confidences(words), lattice=lattice)

    def _words_of(self, path: Array) -> tuple[DecodedWord, ...]:
        """Those between consecutive word ends, without the pauses."""
        spoken, times = self._decoder._language.spoken, path["frame"].tolist()
        return tuple(
            DecodedWord(spoken[number].spelling, start, end)
            for number, start, end in zip(path["pronunciation"][1:].tolist(), times, times[1:], strict=False)
            if number < len(spoken)
        )


def _name(word_end: np.void) -> tuple[int, int, float]:
    return int(word_end["frame"]), int(word_end["pronunciation"]), float(word_end["score"])
