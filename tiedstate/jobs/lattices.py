"""What a decode does with its lattices: rescore them, write them, and find their oracle WER."""

import dataclasses
import time
from dataclasses import dataclass
from pathlib import Path

import torch

from tiedstate.base import ranks
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError, require_at_least
from tiedstate.base.files import write_json
from tiedstate.corpus.names import safe_file_name
from tiedstate.corpus.utterance import Corpus, Utterance
from tiedstate.features.extract import extract
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.store import Features
from tiedstate.interop.slf import write_slf
from tiedstate.jobs.job import Metrics
from tiedstate.lm.arpa import read_arpa
from tiedstate.model.storage import load_model
from tiedstate.recognition.decoding import Decoded, rescore
from tiedstate.recognition.evaluation import references
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser
from tiedstate.recognition.speakers import Adapter
from tiedstate.search.hypothesis import Hypothesis
from tiedstate.search.rescoring import Rescorer
from tiedstate.training.adaptation.speakers import FmllrOptions

_N_BEST_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class LatticeOptions:
    """Attributes:
    write: an HTK lattice for each utterance.
    n_best: so many transcripts for each utterance, with word times and confidences.
    rescore_model: a run whose acoustic model rescores the lattices.
    rescore_lm: an ARPA file that rescores them.
    """

    write: bool = False
    n_best: int = 0
    rescore_model: Path | None = None
    rescore_lm: Path | None = None

    def __post_init__(self) -> None:
        require_at_least(0, self, "n_best")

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
        decoded = _with_acoustic_model(options.rescore_model, recogniser, cepstra, decoded, cache)
    if options.rescore_lm:
        lm, started = read_arpa(options.rescore_lm, cache), time.process_time()
        lattices = {each: lattice.with_language_model(lm) for each, lattice in decoded.lattices().items()}
        best = {
            each: dataclasses.replace(lattice.best(), lattice=lattice) for each, lattice in lattices.items()
        }
        decoded = Decoded(
            decoded.hypotheses | best, decoded.work, decoded.cpu_seconds + time.process_time() - started
        )
    return decoded


def _with_acoustic_model(
    run: Path, recogniser: Recogniser, cepstra: Features, decoded: Decoded, cache: Cache
) -> Decoded:
    model = load_model(run / MODEL_FILE)
    if model.front_end != recogniser.model.front_end:
        cepstra, first_pass = extract(Corpus(cepstra.utterances), model.front_end, cache), cepstra
        if not cepstra.offsets.equal(first_pass.offsets):
            raise InputError(
                "has another frame rate than the first pass, so it cannot rescore its lattices.", run
            )
    transforms = None
    if model.unadapted is not None:
        adapter = Adapter(model, recogniser.lexicon, cepstra, torch.device("cpu"), FmllrOptions())
        adapted = adapter.adapt(decoded.hypotheses)
        decoded, transforms = decoded.paying_for(adapted), adapted.transforms
    rescorer = Rescorer(model, recogniser.search)
    return rescore(decoded, lambda _: rescorer, model.features(cepstra, transforms))


def write_lattices(
    options: LatticeOptions, recogniser: Recogniser, cepstra: Features, decoded: Decoded, out: Path
) -> Metrics:
    """Write what `options` asks for, and return the oracle WER."""
    front_end, said = recogniser.model.front_end, references(cepstra, recogniser.lexicon)
    errors_and_words = torch.zeros(2, dtype=torch.int64)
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
            listed = [_described(each, utterance, front_end) for each in lattice.n_best(options.n_best)]
            write_json(
                out / "nbest" / f"{name}.json",
                {"format_version": _N_BEST_VERSION, "id": utterance.id, "hypotheses": listed},
            )
        if (reference := said[index]) is not None:
            errors_and_words += torch.tensor([lattice.oracle_errors(reference), len(reference)])
    errors, words = ranks.all_reduce(errors_and_words).tolist()
    return {"oracle_wer": 100 * errors / words if words else None}


def _described(hypothesis: Hypothesis, utterance: Utterance, front_end: FrontEnd) -> dict[str, object]:
    def seconds(frame: int) -> float:
        return round(utterance.start + front_end.boundary_seconds(frame), 3)

    words = [
        {
            "word": each.word,
            "start": seconds(each.start),
            "end": seconds(each.end),
            "confidence": each.confidence,
        }
        for each in hypothesis.words
    ]
    return {"text": hypothesis.text, "score": hypothesis.score, "words": words}
