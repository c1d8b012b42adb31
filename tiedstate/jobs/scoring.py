"""Decoding and scoring the development set and the test sets of a run."""

import logging
from dataclasses import dataclass
from pathlib import Path

from tiedstate.base import ranks, resources
from tiedstate.base.cache import Cache
from tiedstate.base.devices import CPU
from tiedstate.features.overlap import UsedSpeech, marks_of
from tiedstate.features.store import Features
from tiedstate.jobs.job import Metrics, account_for
from tiedstate.recognition.confidences import calibrate
from tiedstate.recognition.decoding import decode_corpus
from tiedstate.recognition.evaluation import evaluate, tune
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.scoring.scorer import ScoringOptions

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """What the sets of one run share. All ranks call its methods together.

    `used.development` holds the marks of the speech that `development` is given.
    """

    used: UsedSpeech
    options: ScoringOptions
    seed: int
    cache: Cache

    def development(
        self, recogniser: Recogniser, dev: Features, out: Path, tunes: bool, widen_beams: bool
    ) -> tuple[Recogniser, Metrics]:
        """The WER and the costs are those of a decode with the settings that the recogniser then has."""
        if not dev.utterances:
            account_for(0, dev.skipped, out / "skipped-dev.txt", "decoded for development")
        kind = self.used.checked(self.used.development, "data.dev")
        started, decoded = resources.cpu_seconds(), None
        if tunes:
            recogniser, decoded = tune(recogniser, dev, CPU, self.options, widen_beams)
        seconds = sum(ranks.all_gather_json([resources.cpu_seconds() - started]))
        if decoded is None or decoded.settings != recogniser.search:
            decoded = decode_corpus(recogniser, dev, CPU, lattices=True)
        account_for(len(dev.utterances), dev.skipped, out / "skipped-dev.txt", "decoded for development")
        recogniser, confidences = calibrate(recogniser, dev, decoded)
        metrics = evaluate(recogniser, dev, decoded, out, self.seed, self.options)
        return recogniser, {**metrics, **confidences, **kind, "tuning_cpu_seconds": seconds if tunes else 0.0}

    def test(self, recogniser: Recogniser, name: str, cepstra: Features, out: Path) -> Metrics:
        _log.info("Test set: %s", name)
        account = account_for(len(cepstra.utterances), cepstra.skipped, out / "skipped.txt", "decoded")
        kind = self.used.checked(marks_of(cepstra, self.cache), name)
        decoded = decode_corpus(recogniser, cepstra, CPU)
        return {**evaluate(recogniser, cepstra, decoded, out, self.seed, self.options), **kind, **account}
