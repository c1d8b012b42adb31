"""Scoring what was decoded, and tuning the decoder's weights on it."""

import dataclasses
import itertools
import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
import torch

from tiedstate.base import ranks
from tiedstate.base.files import write_list
from tiedstate.base.jit import Array
from tiedstate.base.notes import quoted
from tiedstate.corpus.utterance import Utterance
from tiedstate.features.store import Features
from tiedstate.lattice.lattice import Hypothesis, Lattice
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Work
from tiedstate.recognition.decoding import CPU, Decoded, decode_corpus
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.recognition.speakers import whole_speakers
from tiedstate.scoring.readings import Choice
from tiedstate.scoring.results import Metrics, ScoredUtterance, summarise, write_results
from tiedstate.scoring.scorer import Scorer, ScoringOptions
from tiedstate.search.settings import SearchSettings
from tiedstate.search.storage import stored_settings

References = list[tuple[str, ...] | None]

_log = logging.getLogger(__name__)
WITHOUT_SPEECH_FILE = "no_speech.txt"
_WEIGHT_FACTORS = 1.12 ** np.arange(-4, 5)
_PENALTY_STEPS = 6.0 * np.arange(-4, 5)
_MAX_DECODES = 3
_CHANCE = 0.5  # two decodes of the same speech differ by about this times the root of their errors
_SAMPLE_SECONDS = 600.0
_ERRORS_PER_STEP = 0.25  # a step from the present weights must save this many errors


class _Transcripts(NamedTuple):
    scorer: Scorer
    choices: list[list[Choice] | None]

    def errors(self, decoded: Decoded) -> int:
        """Of all ranks."""
        own = sum(
            _errors(found.text, reference, self.scorer)
            for index, found in decoded.hypotheses.items()
            if (reference := self.choices[index]) is not None
        )
        return int(sum(ranks.all_gather_json([own])))


def references(features: Features, lexicon: Lexicon | Scorer) -> References:
    """Each utterance's words as the lexicon spells them, without noise marks. None for no transcript.

    A number stands as its usual reading.
    """
    scorer = lexicon if isinstance(lexicon, Scorer) else Scorer(lexicon)
    return [scorer.usual_reference(utterance.text) for utterance in features.utterances]


def scorer_for(recogniser: Recogniser, cepstra: Features, options: ScoringOptions | None = None) -> Scorer:
    return recogniser.scorer((utterance.text for utterance in cepstra.utterances), options)


def evaluate(
    recogniser: Recogniser,
    cepstra: Features,
    decoded: Decoded,
    out: Path,
    seed: int,
    options: ScoringOptions | None = None,
) -> Metrics:
    """Write the transcripts of all ranks, and return their WER and cost."""
    own = [[index, [word.word for word in found.words]] for index, found in decoded.hypotheses.items()]
    scorer = scorer_for(recogniser, cepstra, options)
    results = [
        scorer.scored(cepstra.utterances[index], words) for index, words in sorted(ranks.all_gather_json(own))
    ]
    if hidden := [pair for result in results for pair in scorer.hidden_by_case(result)]:
        _log.warning(
            'The lexicon tells words apart by case, and scoring does not: %d such as "%s" for "%s" count as '
            "right. To count them as errors, set scoring.keep_case=true.",
            *(len(hidden), *hidden[0][::-1]),
        )
    if silent := [cepstra.utterances[index].id for index in decoded.without_speech]:
        _log.warning(
            "No speech was found in %d utterances, so they have no words: %s. %s lists them.",
            *(len(silent), quoted(silent), out / WITHOUT_SPEECH_FILE),
        )
    if ranks.rank() == 0:
        write_results(results, out)
        write_list(out / WITHOUT_SPEECH_FILE, silent)
    summary = summarise(results, seed)
    if recogniser.recognises_phones:
        summary |= {"per": summary["wer"], "cer": None}
    costs = torch.tensor([decoded.cpu_seconds, *dataclasses.astuple(decoded.work)], dtype=torch.float64)
    cpu_seconds, *counts = ranks.all_reduce(costs).tolist()
    work = Work(*counts)
    return {
        **summary,
        "gaussians_per_frame": work.gaussians_per_frame,
        "components_per_frame": work.components_per_frame,
        "selection_overhead_per_frame": work.overhead_per_frame,
        "multiply_adds_per_frame": work.multiply_adds_per_frame,
        "utterances_without_speech": len(decoded.without_speech),
        "real_time_factor": cpu_seconds / sum(cepstra.durations),
        "search": stored_settings(recogniser.search),
        "decoded_with": stored_settings(decoded.settings or recogniser.search),
    }


def scored_utterance(utterance: Utterance, decoded: Sequence[str], lexicon: Lexicon) -> ScoredUtterance:
    return Scorer(lexicon).scored(utterance, decoded)


def tune(
    recogniser: Recogniser,
    cepstra: Features,
    device: torch.device,
    options: ScoringOptions | None = None,
    widen: bool = True,
) -> tuple[Recogniser, Decoded]:
    """Choose the language weight and word penalty on lattices, and return their best paths under those.

    Lattices can be trusted only near the weights that made them, so a best pair at the grid's edge calls for
    another decode from there. A few minutes of speech show that, and the rest is decoded only once they no
    longer do. A move that makes them worse is taken back. The final choice is made on all the speech. As in
    `decode_corpus`, `device` changes nothing.

    Args:
        widen: let the beams grow with a larger weight, under which they would prune too hard. Without it, a
            weight that makes the search worse is not taken.
    """
    scorer, given = scorer_for(recogniser, cepstra, options), recogniser.search
    transcripts = _Transcripts(scorer, [scorer.choices(utterance.text) for utterance in cepstra.utterances])
    sample, rest = _sample_and_rest(cepstra, recogniser.model)
    settings, fewest, before_move, widens = given, math.inf, Decoded({}, Work(), 0.0), False
    for attempt in range(1, _MAX_DECODES + 1):
        decoded = _with_lattices_of(sample, Decoded({}, Work(), 0.0), recogniser, cepstra)
        if (errors := transcripts.errors(decoded)) > fewest:
            search, recogniser = settings, dataclasses.replace(recogniser, search=settings)
            decoded = _with_lattices_of(rest, before_move, recogniser, cepstra) if rest else before_move
            break
        settings, fewest, before_move = recogniser.search, errors, decoded
        search, at_edge = _best_weights(settings, decoded.lattices(), transcripts)
        if rest and (attempt == _MAX_DECODES or not at_edge):
            decoded = _with_lattices_of(rest, decoded, recogniser, cepstra)
            search, at_edge = _best_weights(settings, decoded.lattices(), transcripts)
        widens = widen and (widens or at_edge)
        search = _widened(given, search) if widens else search
        recogniser = dataclasses.replace(recogniser, search=search)
        if not at_edge:
            break
    # Lattices do not show the search errors that a larger weight brings within the same beams.
    if search.language_weight > settings.language_weight and not widens:
        again, errors = decode_corpus(recogniser, cepstra, CPU, lattices=True), transcripts.errors(decoded)
        if transcripts.errors(again) <= errors + _CHANCE * math.sqrt(errors):
            decoded, settings = again, search
        else:
            search = _widened(given, search) if widen else settings
            recogniser = dataclasses.replace(recogniser, search=search)
    _log.info("Tuned: language weight %g, word penalty %g.", search.language_weight, search.word_penalty)
    if search.beam != given.beam:
        _log.warning(
            "Tuning raised the language weight from %g to %g, and widened the beam with it, from %g to %.0f. "
            "That costs more Gaussians. To keep the beams, set widen_beams=false.",
            *(given.language_weight, search.language_weight, given.beam, search.beam),
        )
    best = {index: _best_path(lattice, search) for index, lattice in decoded.lattices().items()}
    return recogniser, dataclasses.replace(decoded, hypotheses=decoded.hypotheses | best, settings=settings)


def _widened(given: SearchSettings, tuned: SearchSettings) -> SearchSettings:
    """The tuned weights, with the given beams grown as much as the language weight has."""
    wider = given.with_beams_times(max(1, tuned.language_weight / given.language_weight))
    return dataclasses.replace(wider, language_weight=tuned.language_weight, word_penalty=tuned.word_penalty)


def _errors(text: str, reference: list[Choice], scorer: Scorer) -> int:
    return scorer.compared(reference, scorer.words(text)).counts.errors


def _best_path(lattice: Lattice, search: SearchSettings) -> Hypothesis:
    lattice = lattice.with_weights(search.language_weight, search.word_penalty)
    best = lattice.best()
    return dataclasses.replace(best, words=lattice.with_confidences(best.words))


def _sample_and_rest(cepstra: Features, model: AcousticModel) -> tuple[list[int], list[int]]:
    """Random utterances that last about `_SAMPLE_SECONDS`, and the others.

    A speaker stays whole if decoding adapts to speakers or chooses their gender.
    """
    by_speaker = model.unadapted is not None or model.genders
    groups = whole_speakers(cepstra) if by_speaker else np.arange(len(cepstra.utterances))
    seconds = np.bincount(groups, cepstra.durations)
    order = np.random.default_rng(0).permutation(len(seconds))
    in_sample = np.isin(groups, order[: np.searchsorted(seconds[order].cumsum(), _SAMPLE_SECONDS) + 1])
    return np.flatnonzero(in_sample).tolist(), np.flatnonzero(~in_sample).tolist()


def _with_lattices_of(
    utterances: list[int], decoded: Decoded, recogniser: Recogniser, cepstra: Features
) -> Decoded:
    """Decode some more utterances, and add them to `decoded`."""
    more = decode_corpus(recogniser, cepstra.excerpts(utterances), CPU, lattices=True)
    hypotheses = decoded.hypotheses | {utterances[index]: found for index, found in more.hypotheses.items()}
    return Decoded(hypotheses, decoded.work + more.work, decoded.cpu_seconds + more.cpu_seconds)


def _best_weights(
    search: SearchSettings, lattices: Mapping[int, Lattice], transcripts: _Transcripts
) -> tuple[SearchSettings, bool]:
    weights, penalties = (
        (search.language_weight * _WEIGHT_FACTORS).round(1),
        search.word_penalty + _PENALTY_STEPS,
    )
    errors = np.zeros((len(weights), len(penalties)))
    for index, lattice in lattices.items():
        if (reference := transcripts.choices[index]) is not None:
            errors += _error_surface(lattice, reference, transcripts.scorer, weights, penalties)
    # The surface is rough, and its deepest pit is luck that other speech will not share.
    errors = ranks.all_reduce(torch.from_numpy(errors)).numpy()
    smooth = scipy.ndimage.gaussian_filter(errors, sigma=0.8, mode="nearest")
    steps = np.hypot(*(np.indices(errors.shape) - len(weights) // 2))
    row, column = np.unravel_index((smooth + _ERRORS_PER_STEP * steps).argmin(), errors.shape)
    best = dataclasses.replace(
        search, language_weight=float(weights[row]), word_penalty=float(penalties[column])
    )
    return best, bool({row, column} & {0, len(weights) - 1})


def _error_surface(
    lattice: Lattice, reference: list[Choice], scorer: Scorer, weights: Array, penalties: Array
) -> Array:
    texts = [lattice.best(*pair).text for pair in itertools.product(weights, penalties)]
    errors = {text: _errors(text, reference, scorer) for text in set(texts)}
    return np.reshape([errors[text] for text in texts], (len(weights), len(penalties)))
