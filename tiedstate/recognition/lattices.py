"""Second passes over the lattices of a decoded corpus, and the oracle WER of those lattices."""

import dataclasses
import time

import torch

from tiedstate.base import ranks
from tiedstate.features.store import Features
from tiedstate.lm.model import LanguageModel
from tiedstate.model.acoustic import AcousticModel
from tiedstate.recognition.decoding import CPU, Decoded, rescore
from tiedstate.recognition.evaluation import References
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.recognition.speakers import Adapter
from tiedstate.search.rescoring import Rescorer
from tiedstate.training.adaptation.speakers import FmllrOptions


def rescore_with_acoustic_model(
    decoded: Decoded, first_pass: Recogniser, model: AcousticModel, cepstra: Features
) -> Decoded:
    """Rescore with `model`, whose own front end made `cepstra`. A speaker-adaptive model is adapted first."""
    model, transforms = model.to(CPU), None
    if model.unadapted is not None:
        adapted = Adapter(model, first_pass.decoded_lexicon, cepstra, CPU, FmllrOptions()).adapt(
            decoded.hypotheses
        )
        decoded, transforms = decoded.with_cost_of(adapted), adapted.transforms
    rescorer = Rescorer(model, first_pass.search)
    return rescore(decoded.projected_by(model), lambda _: rescorer, model.features(cepstra, transforms))


def rescore_with_language_model(decoded: Decoded, lm: LanguageModel) -> Decoded:
    started, hypotheses = time.process_time(), dict(decoded.hypotheses)
    for utterance, lattice in decoded.lattices().items():
        rescored = lattice.with_language_model(lm)
        hypotheses[utterance] = dataclasses.replace(rescored.best(), lattice=rescored)
    seconds = decoded.cpu_seconds + time.process_time() - started
    return dataclasses.replace(decoded, hypotheses=hypotheses, cpu_seconds=seconds)


def oracle_wer(decoded: Decoded, references: References) -> float | None:
    """The WER of the lattice paths that are closest to the references. All ranks call this together."""
    errors_and_words = torch.zeros(2, dtype=torch.int64)
    for utterance, lattice in decoded.lattices().items():
        if (reference := references[utterance]) is not None:
            errors_and_words += torch.tensor([lattice.oracle_errors(reference), len(reference)])
    errors, words = ranks.all_reduce(errors_and_words).tolist()
    return 100 * errors / words if words else None
