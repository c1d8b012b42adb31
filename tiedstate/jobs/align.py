"""From recordings and their transcripts to the times of words and phones."""

import dataclasses
import logging
import statistics
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import torch

from tiedstate.align.alignment import Alignment
from tiedstate.align.fit import CLEAR_MATCH
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base import ranks
from tiedstate.base.errors import InputError
from tiedstate.base.files import as_written, remove, write_list, write_text
from tiedstate.base.notes import quoted
from tiedstate.base.resources import peak_memory_mb
from tiedstate.base.settings import above, within
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.several import Corpora
from tiedstate.corpus.utterance import Corpus
from tiedstate.demo.synthetic import is_synthetic
from tiedstate.features.extract import extract
from tiedstate.features.silence import without_silence
from tiedstate.interop.alignment_files import (
    DOUBTFUL_FILE,
    MISMATCHED_FILE,
    SKIPPED_WORDS_FILE,
    refuse_to_overwrite,
    textgrid_path,
    write_alignments,
    write_durations,
)
from tiedstate.interop.alignment_json import as_json, from_json
from tiedstate.interop.references import ReferenceFiles
from tiedstate.jobs.checking import check_against
from tiedstate.jobs.job import Metrics, account_for, refuse_a_run_folder
from tiedstate.jobs.train import Train, TrainingData, forget_guesses
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.phone_strings import with_known_phones
from tiedstate.recognition.aligning import align_speech, left_out
from tiedstate.recognition.language import GUESSED_FILE, choose_lexicon, with_guesses
from tiedstate.recognition.phones import inside_words
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser
from tiedstate.report.review import MAX_REVIEW_MINUTES, REVIEW_FILE, write_review

_RUN_FOLDER = "model"
_ENOUGH_MINUTES = 5
_PHONES_NAMED = 10
_TRAINING_KEYS = (
    *("recipe", "stage", "tying", "gaussians", "smoothing", "weights", "mdl_weight", "states_per_phone"),
    "topology",
    *("front_end", "em", "search", "tune", "data.dev", "data.lm", "data.lm_order", "data.fraction"),
    *(
        "data.split_seed",
        "data.dev_fraction",
        "features",
        "init",
        "data.alignments",
        "widen_beams",
        "scoring",
    ),
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class AlignData(TrainingData):
    """`test` is what is aligned. With a model, a `lexicon` replaces the run's own."""

    test: Path
    train: Corpora | None = None  # type: ignore[assignment]
    # Like the two keys of `Align`, not compared: to add it is to run the same command again.
    reference: Path | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True)
class Align(Train):
    """With no `model`, one is first trained into out/model, by the settings that come from `Train`."""

    writes = ("*.TextGrid", "recordings/*.TextGrid", DOUBTFUL_FILE, GUESSED_FILE, "skipped.txt")

    data: AlignData
    model: Path | None = None
    refine: bool | None = None
    learn_offsets: bool = field(default=True, compare=False)
    review_minutes: Annotated[float, within(0, MAX_REVIEW_MINUTES)] = field(default=5.0, compare=False)
    durations_hop_seconds: Annotated[float | None, above(0, finite=True)] = field(default=None, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_a_run_folder(self.out)
        if self.model and self.data.train:
            raise InputError(
                "Both model and data.train are given. Leave out data.train, or model to train anew."
            )

    def unused_keys(self) -> dict[str, str]:
        unused = {} if self.data.reference else {"learn_offsets": "no data.reference is given"}
        if not self.model:
            return unused | super().unused_keys()
        if self.device not in ("auto", "cpu"):
            unused["device"] = "only training uses it, and aligning always runs on CPU threads"
        keys = [key for key in _TRAINING_KEYS if key != "front_end" or not self.named_extractor]
        return unused | dict.fromkeys(keys, "model= is given, so nothing is trained")

    def _run(self) -> Metrics:
        corpus = read_corpus(self.data.test)
        refuse_to_overwrite(corpus, self.out)
        references = self._references(corpus)
        folder = self.opened(self.model, self.data.lexicon) if self.model else self._train()
        started = time.process_time()
        run = Recogniser.load(folder).with_extractor(self.named_extractor)
        model, lexicon = run.model, self._lexicon(run, corpus, folder)
        if self.data.lexicon == "phones":
            corpus = with_known_phones(corpus, lexicon)
            model = inside_words(model)
        cepstra = without_silence(extract(corpus, model.front_end, self.store), self.store.scratch)
        speech = TranscribedSpeech.of(cepstra, lexicon, model.hmm_topology.min_frames)
        checking = list(map(str, references.checksums.items())), self.learn_offsets, self.review_minutes
        hop = self.durations_hop_seconds or model.front_end.frame_seconds
        key = self.inputs_key(folder / MODEL_FILE, speech.key(lexicon), checking, hop, self.refine)
        if finished := self.finished(self.out, key):
            return finished

        alignments = from_all_ranks(align_speech(model, lexicon, speech, self.torch_device, self.refine))
        if not self.model and not self.data.train:
            alignments = _judged_together(alignments)
        skipped = left_out(speech, alignments)
        checked = {}
        if alignments and self.data.reference:
            alignments, checked["reference"] = check_against(
                references, speech.cepstra, alignments, self.learn_offsets, self.out
            )
        if alignments and ranks.rank() == 0:
            for utterance in skipped:  # which an earlier run may have aligned
                remove(textgrid_path(self.out, utterance.id, references.paths))
            write_alignments(speech.cepstra, alignments, self.out, references.paths)
            write_durations(speech.cepstra, alignments, hop, self.out)
            _log.info("%s lists the transcripts, the most doubtful first.", self.out / DOUBTFUL_FILE)
            if self.review_minutes:
                page, synthetic = self.out / REVIEW_FILE, is_synthetic(self.data.test)
                write_review(speech.cepstra, alignments, self.review_minutes, synthetic, page)
                _log.info("Open %s to see and hear the most doubtful.", page)
        account = account_for(len(alignments), skipped, self.out / "skipped.txt", "aligned")
        seconds = sum(speech.cepstra.durations[index] for index in alignments)
        metrics = {
            "words": sum(len(alignment.words) for alignment in alignments.values()),
            "hours": seconds / 3600,
            "real_time_factor": float(ranks.all_reduce(torch.tensor([time.process_time() - started])))
            / seconds,
            **model.sizes(),
            "model": str(folder.resolve()),
            "synthetic": is_synthetic(self.data.test),
            **account,
            **self._faults(speech, alignments),
            **checked,
            "peak_memory_mb": peak_memory_mb(),
            "inputs_key": key,
        }
        return self.finish(self.out, "align", metrics)

    def _faults(self, speech: TranscribedSpeech, alignments: dict[int, Alignment]) -> Metrics:
        """Warn of transcripts that are not what was said. One with no path at all is mismatched too."""
        tried = sorted([*speech.usable.tolist(), *speech.too_short])
        wrong = [index for index in tried if index not in alignments or alignments[index].mismatched]
        names = [speech.cepstra.utterances[index].id for index in wrong]
        if ranks.rank() == 0:
            write_list(self.out / MISMATCHED_FILE, names)
        if names:
            _log.warning(
                "%d of %d transcripts do not seem to be what was said, so their times mean nothing: %s. "
                "%s lists them. Check that they belong to their recordings%s.",
                *(len(names), len(tried), quoted(names), self.out / MISMATCHED_FILE),
                ", and that the model suits the speech" * bool(self.model),
            )
        if skipped := sum(len(found.skipped_words) for found in alignments.values()):
            _log.warning(
                "%d words were not said, and have no times. %s lists them.",
                skipped,
                self.out / SKIPPED_WORDS_FILE,
            )
        return {"utterances_mismatched": len(wrong), "words_skipped": skipped}

    def _references(self, corpus: Corpus) -> ReferenceFiles:
        if not self.data.reference:
            return ReferenceFiles({}, {}, [])
        references = ReferenceFiles.read(self.data.reference, self.out, corpus.utterances)
        if self._out_folder:
            self._out_folder.spare(references.paths)
        return references

    def _train(self) -> Path:
        folder = self.out / _RUN_FOLDER
        _log.info("No model is given, so one is trained into %s.", folder)
        settings = {setting.name: getattr(self, setting.name) for setting in dataclasses.fields(Train)}
        settings["launch"] = dataclasses.replace(self.launch, stored_config=None, warnings=())
        data = dataclasses.replace(self.data, train=self.data.train or self.data.test, test=None)  # type: ignore[arg-type]
        minutes = 60 * Train(**{**settings, "data": data, "out": folder}).run()["training_hours"]
        if minutes < _ENOUGH_MINUTES:
            _log.warning(
                "%.1f minutes of speech train a poor model, so expect rough times. "
                "Add recordings, or give model=RUN.",
                minutes,
            )
        ranks.all_reduce(torch.zeros(1))  # wait for the first rank to save the run
        return folder

    def _lexicon(self, run: Recogniser, corpus: Corpus, folder: Path) -> Lexicon:
        lexicon = run.lexicon
        has_it = folder != self.model and isinstance(self.data.lexicon, Path)  # as an import does
        if self.model and self.data.lexicon and not has_it:
            lexicon = choose_lexicon(self.data.lexicon, corpus.utterances, run.model.phone_names)
            if foreign := [phone for phone in lexicon.phones if phone not in run.model.phone_names]:
                raise InputError(
                    f"data.lexicon has phones that the model lacks: {' '.join(foreign[:_PHONES_NAMED])}. "
                    f"Use those of the lexicon in {self.model}, or leave out model= to train on yours."
                )
        forget_guesses(self.out)
        if self.data.unknown_words == "guess" and self.data.lexicon != "phones":
            lexicon = with_guesses(lexicon, corpus.utterances, self.out)
        guessed, in_training = self.out / GUESSED_FILE, self.out / _RUN_FOLDER / GUESSED_FILE
        is_listed = as_written(guessed) != guessed
        if not self.model and ranks.rank() == 0 and in_training.exists() and not is_listed:
            write_text(guessed, in_training.read_text(encoding="utf-8"))
        return run.model.spoken(lexicon)


def _judged_together(alignments: dict[int, Alignment]) -> dict[int, Alignment]:
    """A model that was trained on wrong transcripts has bent toward them, but fits few of them well."""
    if not alignments or statistics.median(one.mismatch for one in alignments.values()) < 1.5 * CLEAR_MATCH:
        return alignments
    return {
        index: dataclasses.replace(one, mismatched=one.mismatched or one.mismatch > CLEAR_MATCH / 2)
        for index, one in alignments.items()
    }


def from_all_ranks(own: dict[int, Alignment]) -> dict[int, Alignment]:
    if ranks.rank_count() == 1:
        return own
    gathered = ranks.all_gather_json([[index, as_json(found)] for index, found in own.items()])
    return {index: from_json(found) for index, found in gathered}
