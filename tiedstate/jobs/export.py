"""From a run folder to another toolkit's files."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base import ranks
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.reading import ReadingOptions
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Skipped
from tiedstate.features.extract import extract
from tiedstate.features.store import Features
from tiedstate.graph.topology import build_topology
from tiedstate.interop.htk.folder import write_htk_dictionary, write_htk_features, write_htk_model
from tiedstate.interop.kaldi import write_frame_shift, write_kaldi_alignments, write_kaldi_features
from tiedstate.interop.readers.origin import write_origin
from tiedstate.interop.sphinx.folder import write_sphinx_language, write_sphinx_model
from tiedstate.jobs.job import Job, Metrics, account_for, refuse_a_run_folder
from tiedstate.model.acoustic import AcousticModel
from tiedstate.recognition.aligning import best_paths, left_out
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.training.adaptation.speakers import first_pass_model

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ExportedData(ReadingOptions):
    test: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Export(Job):
    """`data.test` gives the features for htk, and the features and alignments for kaldi."""

    model: Path
    format: Literal["sphinx", "htk", "kaldi"]
    out: Path
    data: ExportedData = field(default_factory=ExportedData)

    uses_device: ClassVar[bool] = True
    writes = ("skipped.txt",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.format == "sphinx" and self.data.test:
            raise InputError("PocketSphinx computes its own features. Leave out data.test.")

    def _run(self) -> Metrics:
        if ranks.rank_count() > 1:
            raise InputError("Exporting takes one process. Run it without torchrun.")
        refuse_a_run_folder(self.out)
        if self.data.test and self.out.resolve() in (self.data.test.resolve(), *_list_folder(self.data.test)):
            raise InputError("is the corpus, whose lists this would overwrite. Give another `out`.", self.out)
        write = {"sphinx": self._for_sphinx, "htk": self._for_htk, "kaldi": self._for_kaldi}[self.format]
        metrics = write(Recogniser.load(self.opened(self.model)))
        _log.info("Wrote %s.", self.out)
        return metrics

    def _for_sphinx(self, run: Recogniser) -> Metrics:
        model = _speaker_independent(run.model)
        write_sphinx_model(model, run.lexicon, self.out, run.search)
        write_sphinx_language(model, run.lexicon, run.lm, run.search, self.out)
        return {}

    def _for_htk(self, run: Recogniser) -> Metrics:
        model = _speaker_independent(run.model)
        cepstra = self._cepstra(model) if self.data.test else None
        write_htk_model(model, self.out)
        write_htk_dictionary(model, run.lexicon, run.lm, self.out)
        write_origin(model, run.lexicon, run.search, self.out)
        if cepstra is None:
            _log.info("HCopy cannot compute this model's features. With data.test=PATH they are written too.")
            return {}
        account = self._account_for(len(cepstra.utterances), cepstra.skipped, "exported")
        write_htk_features(model.features(cepstra), model.front_end.frame_seconds, self.out)
        return account

    def _for_kaldi(self, run: Recogniser) -> Metrics:
        model, cepstra = run.model, self._cepstra(run.model)
        if any(utterance.text for utterance in cepstra.utterances):
            features, contexts, account = self._aligned(run, cepstra)
            if any(utterance.text is None for utterance in cepstra.utterances):
                _log.warning(
                    "Utterances with no transcript get no words in `text`. Do not score against those."
                )
        else:
            account = self._account_for(len(cepstra.utterances), cepstra.skipped, "exported")
            _log.warning("There are no transcripts, so nothing is aligned, or adapted to its speaker.")
            features, contexts = model.features(cepstra), {}
        write_kaldi_features(features, self.out)
        write_frame_shift(model.front_end.frame_seconds, self.out)
        write_kaldi_alignments(model, features, contexts, self.out)
        return account

    def _aligned(self, run: Recogniser, cepstra: Features) -> tuple[Features, dict[int, Array], Metrics]:
        """The frames that the model scored, and for each its index into the tying's table, (frames, 5)."""
        hmms = run.model.hmm_topology
        speech = TranscribedSpeech.of(cepstra, run.lexicon, hmms.min_frames)
        if not len(speech.usable):
            self._account_for(0, speech.skipped, "aligned")
        aligner, contexts = best_paths(run.model, run.lexicon, speech, self.torch_device), {}
        for index in aligner.aligned().tolist():
            topology = build_topology(aligner.transcripts.spellings, np.array([index]), hmms)
            contexts[index] = topology.contexts.astype(np.int16)[aligner.path_of(index).cpu().numpy()]
        skipped = left_out(speech, contexts)
        return aligner.features, contexts, self._account_for(len(contexts), skipped, "aligned")

    def _cepstra(self, model: AcousticModel) -> Features:
        if not self.data.test:
            raise InputError(f"format={self.format} writes a corpus's features. Give data.test=PATH.")
        return extract(read_corpus(self.data.test), model.front_end, self.store)

    def _account_for(self, done: int, skipped: Sequence[Skipped], verb: str) -> Metrics:
        return account_for(done, skipped, self.out / "skipped.txt", verb)


def _list_folder(corpus: Path) -> list[Path]:
    """The data folder of a corpus that is named by its script file."""
    return [corpus.parent.resolve()] if corpus.suffix == ".scp" else []


def _speaker_independent(model: AcousticModel) -> AcousticModel:
    """The part of a model that needs to know nothing of the speaker."""
    refusals = {
        "several streams": model.further_streams,
        "HMMs that are not all one plain chain": model.transitions,
        "phones that are marked by their place in the word": model.phones != model.phone_names,
    }
    if refused := [what for what, has in refusals.items() if has]:
        raise InputError(
            f"This model has {refused[0]}, which this export cannot write. Train with topology=chain and "
            "without the stage streams, or use format=kaldi for its features and alignments."
        )
    if model.unadapted is not None:
        _log.warning(
            "This model is speaker-adaptive, and the format has no place for its speaker transforms. Its "
            "first-pass model is exported, so expect more errors. Without the sat stage, nothing is lost."
        )
    elif model.genders:
        _log.warning("The format holds one set of mixtures, so the set for both genders is exported.")
    return first_pass_model(model)
