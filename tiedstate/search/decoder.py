"""The decoder: one beam search for every kind of model and every grammar."""

import copy
import dataclasses
from typing import Self

import numpy as np
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.lattice.lattice import DecodedWord, Hypothesis
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.model import EMPTY_HISTORY, START_WORD, LanguageModel, follow
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Emissions, Work, blocks, require_states_of
from tiedstate.ops.mixtures import Mixtures
from tiedstate.search.beam.acoustic_lookahead import HORIZON, acoustic_lookahead
from tiedstate.search.beam.lattice_building import Language, build_lattice
from tiedstate.search.beam.traceback import Grammar, Traceback, collect_garbage, finalise
from tiedstate.search.beam.viterbi import Stop, advance
from tiedstate.search.beam.workspace import Limits, Network, new_workspace, with_more_hmms
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.network.lookahead import build_lookahead
from tiedstate.search.network.tree import build_tree
from tiedstate.search.network.vocabulary import spoken_words
from tiedstate.search.settings import SearchSettings


class Decoder:
    """Finds the likeliest words in frames. Several threads may decode with one at once.

    It searches on the CPU, wherever the model and the frames lie.
    """

    def __init__(
        self,
        model: AcousticModel,
        lexicon: Lexicon,
        lm: LanguageModel,
        settings: SearchSettings | None = None,
    ) -> None:
        self.settings = settings or SearchSettings()
        self._language = Language(lm, spoken_words(lexicon, lm, model.phones), model.phones)
        tree = build_tree(model, self._language.spoken, lm)
        self._network = Network(tree, build_lookahead(tree, lm))
        self._model = model
        self._emissions: Emissions = self._on_demand(model.mixtures)

    def with_settings(self, settings: SearchSettings) -> Self:
        other = copy.copy(self)
        other.settings = settings
        return other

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
        settings = self.settings
        grammar = Grammar(
            self._network.tree,
            self._language.lm.trie,
            float(settings.language_weight),
            float(settings.word_penalty),
        )
        traceback, work = self._search(grammar, frames, float(settings.lattice_beam) if lattice else None)
        path = traceback.best_path()
        times, pronunciations = path["frame"].tolist(), path["pronunciation"].tolist()
        words = tuple(
            DecodedWord(self._language.spoken[number].spelling, start, end)
            for number, start, end in zip(pronunciations[1:], times, times[1:], strict=False)
            if number < len(self._language.spoken)
        )
        best = Hypothesis(words, float(traceback.scores.max()), work, complete=traceback.complete)
        if not lattice:
            return best
        word_lattice = build_lattice(grammar, traceback, self._language, float(settings.lattice_beam))
        return dataclasses.replace(best, words=word_lattice.with_confidences(words), lattice=word_lattice)

    def _on_demand(self, mixtures: Mixtures) -> OnDemandMixtures:
        needed = int(self._network.tree.branches.hmm_states["tied_state"].max()) + 1
        if mixtures.num_states < needed:
            raise InputError(
                f"the tying uses {needed} states, and the mixtures have {mixtures.num_states}. "
                "Give mixtures that were trained with this tying."
            )
        return OnDemandMixtures(mixtures, self.settings, self._model)

    def _search(self, grammar: Grammar, frames: Tensor, lattice_beam: float | None) -> tuple[Traceback, Work]:
        emissions, limits = self._emissions, Limits.of(self.settings)
        if isinstance(emissions, OnDemandMixtures):
            emissions = emissions.with_settings(self.settings)
        scorer = emissions.frame_scorer(frames)
        start_score, history = follow(grammar.trie, EMPTY_HISTORY, START_WORD)
        space = new_workspace(grammar.tree, history, grammar.language_weight * start_score)
        status, stop, work = space.status[0], Stop.FRAMES_DONE, Work()
        for block in blocks(emissions, frames):
            first = int(status["frame"])
            lookahead, cost = self._acoustic_lookahead(frames[first : first + len(block) + HORIZON])
            work += cost
            while stop != Stop.NO_PATH and (done := status["frame"] - first) < len(block):
                stop = advance(self._network, limits, space, scorer, block[done:], lookahead[done:])
                if stop == Stop.HMMS_FULL:
                    space = with_more_hmms(space, grammar.tree)
                elif stop == Stop.WORD_ENDS_FULL:
                    space = collect_garbage(grammar, space, lattice_beam)
            if stop == Stop.NO_PATH:
                break
        work += Work(hmms=int(status["hmms_advanced"])) + emissions.work(scorer, len(frames))
        return finalise(grammar, space, at_last_frame=stop == Stop.FRAMES_DONE), work

    def _acoustic_lookahead(self, frames: Tensor) -> tuple[Array, Work]:
        """The lookahead, (frames, states per phone, phones), and its cost. It is zero if there is none."""
        scorer, weight = self._emissions.lookahead, self.settings.acoustic_lookahead
        shape = (len(frames), self._model.tying.states_per_phone, len(self._model.phones))
        if scorer is None or not weight:
            return np.zeros(shape, np.float32), Work()
        lookahead = acoustic_lookahead(scorer, frames, weight)
        if lookahead.shape != shape:
            raise InputError(f"the acoustic lookahead must have shape {shape}, not {lookahead.shape}.")
        return lookahead, scorer.work(len(frames))
