"""The `lattices` options of `decode`: the files that they read and write."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_json
from tiedstate.base.settings import Settings, at_least
from tiedstate.corpus.names import safe_file_name
from tiedstate.corpus.utterance import Corpus, Utterance
from tiedstate.features.extract import extract
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.silence import with_room_noise
from tiedstate.features.store import Features
from tiedstate.interop.slf import write_slf
from tiedstate.jobs.job import Metrics
from tiedstate.lattice.lattice import Hypothesis
from tiedstate.lattice.timed import timed_words
from tiedstate.lm.arpa import read_arpa
from tiedstate.model.storage import load_model
from tiedstate.recognition.decoding import Decoded
from tiedstate.recognition.evaluation import references, scorer_for
from tiedstate.recognition.lattices import (
    oracle_wer,
    rescore_with_acoustic_model,
    rescore_with_language_model,
)
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser

_N_BEST_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class LatticeOptions(Settings):
    """What to do with the lattices of a decode.

    Attributes:
        write: an HTK lattice for each utterance.
        n_best: so many transcripts for each utterance, with word times and confidences.
        rescore_model: a run whose acoustic model rescores the lattices.
        rescore_lm: an ARPA file that rescores them.
    """

    write: bool = False
    n_best: Annotated[int, at_least(0)] = 0
    rescore_model: Path | None = None
    rescore_lm: Path | None = None

    @property
    def wanted(self) -> bool:
        return self != LatticeOptions()

    def inputs(self) -> tuple[object, ...]:
        return (
            self.write,
            self.n_best,
            self.rescore_model and self.rescore_model / MODEL_FILE,
            self.rescore_lm,
        )


def rescored(
    options: LatticeOptions, recogniser: Recogniser, cepstra: Features, decoded: Decoded, cache: Cache
) -> Decoded:
    if options.rescore_model:
        model = load_model(options.rescore_model / MODEL_FILE)
        own_cepstra = cepstra
        if model.front_end != recogniser.model.front_end:
            own_cepstra = extract(Corpus(cepstra.utterances), model.front_end, cache)
        if not own_cepstra.offsets.equal(cepstra.offsets):
            raise InputError(
                "has another frame rate than the first pass, so it cannot rescore its lattices.",
                options.rescore_model,
            )
        own_cepstra = with_room_noise(own_cepstra, model.front_end.frame_seconds)
        decoded = rescore_with_acoustic_model(decoded, recogniser, model, own_cepstra)
    if options.rescore_lm:
        decoded = rescore_with_language_model(decoded, read_arpa(options.rescore_lm, cache))
    return decoded


def write_lattices(
    options: LatticeOptions, recogniser: Recogniser, cepstra: Features, decoded: Decoded, out: Path
) -> Metrics:
    """Write what `options` asks for, and return the oracle WER."""
    front_end = recogniser.model.front_end
    for index, lattice in decoded.lattices().items():
        utterance = cepstra.utterances[index]
        name = safe_file_name(utterance.id)
        if options.write:
            write_slf(
                lattice,
                out / "lattices" / f"{name}.slf",
                utterance=utterance.id,
                frame_seconds=front_end.frame_seconds,
            )
        if options.n_best:
            listed = [_described(found, utterance, front_end) for found in lattice.n_best(options.n_best)]
            write_json(
                out / "nbest" / f"{name}.json",
                {"format_version": _N_BEST_VERSION, "id": utterance.id, "hypotheses": listed},
            )
    return {"oracle_wer": oracle_wer(decoded, references(cepstra, scorer_for(recogniser, cepstra)))}


def _described(hypothesis: Hypothesis, utterance: Utterance, front_end: AnyFrontEnd) -> dict[str, object]:
    words = [
        word._asdict() for word in timed_words(hypothesis.words, front_end.frame_seconds, utterance.start)
    ]
    return {"text": hypothesis.text, "score": hypothesis.score, "words": words}
