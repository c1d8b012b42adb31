"""A run folder, and what it can do."""

import dataclasses
import itertools
import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self, overload

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.alignment import Alignment
from tiedstate.align.paths import path_states
from tiedstate.align.sequence import NO_STATE, Trellises
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base import ranks
from tiedstate.base.cache import Cache
from tiedstate.base.devices import CPU, check_card, count_cards, use_device
from tiedstate.base.errors import InputError
from tiedstate.base.files import as_written, checksum, write_json
from tiedstate.base.jit import Array
from tiedstate.base.out_folder import is_input, is_someone_elses, writing_into
from tiedstate.base.precision import in_float32
from tiedstate.base.swap import finish_cut_swap
from tiedstate.base.threads import parallel_map, use_threads
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.external import ExternalFeatures, Extractor
from tiedstate.features.extract import extract
from tiedstate.features.silence import without_silence
from tiedstate.features.store import Features
from tiedstate.graph.denominator import Denominator, phone_pairs
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lattice.calibration import Calibration
from tiedstate.lattice.lattice import Hypothesis
from tiedstate.lattice.timed import TimedUtterance
from tiedstate.lexicon.files import read_lexicon, write_lexicon
from tiedstate.lexicon.g2p import G2p
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.phone_strings import phone_string_lexicon, unknown_phones
from tiedstate.lm.model import LanguageModel
from tiedstate.lm.storage import load_language_model, save_language_model
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import ScoreMatrix
from tiedstate.model.module import MixtureModule
from tiedstate.model.storage import load_model, save_model
from tiedstate.model.tying import Tying
from tiedstate.ops.padding import Lengths, padded_to
from tiedstate.ops.trial import try_device
from tiedstate.recognition import inputs
from tiedstate.recognition.dataset import FrameDataset
from tiedstate.recognition.decoding import Counting, decode_corpus, decoding_features
from tiedstate.recognition.inputs import PathLike, Recording, Recordings, SampleRates, Scores, Speakers, Texts
from tiedstate.recognition.language import language_model_in
from tiedstate.recognition.phones import inside_words, phone_lexicon
from tiedstate.recognition.segmentation import utterances_of
from tiedstate.recognition.streaming import Stream
from tiedstate.scoring.errors import ErrorCounts
from tiedstate.scoring.scorer import Scorer, ScoringOptions
from tiedstate.search.decoder import Decoder
from tiedstate.search.network.vocabulary import match_words
from tiedstate.search.settings import SearchSettings
from tiedstate.search.storage import settings_from, stored_settings

FORMAT_VERSION = 3  # 2 added search.adaptation_rounds, search.roadmap and calibration, and 3 the rest
MODEL_FILE = "model.safetensors"
_LEXICON_FILE, _LM_FILE, _RUN_FILE = "lexicon.txt", "lm.safetensors", "run.json"
_PHONE_LM_FILE = "phone-lm.safetensors"
_OTHER_LEXICON_FILE = "run-lexicon.txt"  # for when the user's own lexicon has the usual name
_LEAST_UNIGRAM = -20.0  # a grammar may give a word none
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recogniser:
    """A trained model with its lexicon, language model and decoder settings.

    A recording is a path, or a tensor or array of samples with their `sample_rate`. A list of them gives a
    list of results. Each is taken for a speaker of its own, unless `speakers` has a name for each or one for
    all. A speaker's recordings share their cepstral mean and their fMLLR transform.

    Scores are log-likelihoods of the tied states: a matrix of (frames, states), a list of those, or a padded
    batch of (batch, frames, states) with its `lengths`.

    Attributes:
        synthetic: whether it was trained on synthetic speech.
        device: where it aligns, and where `features` and `module` put their results. It decodes on the CPU.
        calibration: of the confidences that `decode` gives. With None, they are lattice posteriors.
        phone_lm: an n-gram of the phones of the training transcripts.
        recognises_phones: whether `lm` is of phones, which it then decodes in place of words.
        cache: keeps a large search network for the next process. With None, each builds its own.
    """

    model: AcousticModel
    lexicon: Lexicon
    lm: LanguageModel
    search: SearchSettings
    synthetic: bool = False
    device: torch.device = CPU
    calibration: Calibration | None = None
    cache: Cache | None = dataclasses.field(default=None, compare=False)
    phone_lm: LanguageModel | None = None
    recognises_phones: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "lexicon", self.model.spoken(self.lexicon))

    @classmethod
    def load(cls, folder: PathLike, device: str | torch.device = CPU, cache: Cache | None = None) -> Self:
        """`device` is cpu, cuda, cuda:N, or auto for a GPU if one works. `cache` replaces the usual one."""
        folder, device = inputs.as_path(folder), _usable(device)
        path = folder / _RUN_FILE
        finish_cut_swap(folder)
        if not path.is_file():
            raise InputError(
                f"has no {_RUN_FILE}. Give the `out` of a finished `tiedstate train`, or another toolkit's "
                "model.",
                folder,
            )
        try:
            run = json.loads(path.read_bytes())
            if run["format_version"] > FORMAT_VERSION:
                raise InputError(f"has the newer format {run['format_version']}. Upgrade tiedstate.", path)
            search, synthetic = settings_from(run["search"]), bool(run["synthetic"])
            checksums = dict(run.get("checksums", {}))
            calibration = Calibration(**run["calibration"]) if run.get("calibration") else None
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"is damaged, or is not tiedstate's ({error}). Copy it again.", path) from error
        lexicon_file = _OTHER_LEXICON_FILE if run.get("lexicon") == _OTHER_LEXICON_FILE else _LEXICON_FILE
        model, lexicon = load_model(folder / MODEL_FILE), read_lexicon(folder / lexicon_file)
        lm = load_language_model(folder / _LM_FILE)
        with suppress(RuntimeError):  # a container's user may have no home, and so no usual cache
            cache = cache or Cache()
        phone_lm = load_language_model(folder / _PHONE_LM_FILE) if run.get("phone_lm") else None
        for name in (MODEL_FILE, _LM_FILE, _PHONE_LM_FILE, lexicon_file):
            if name in checksums and checksum(folder / name) != checksums[name]:
                _log.warning(
                    "%s has changed since the run was saved. If you did not change it, copy the run again.",
                    folder / name,
                )
        phones = bool(run.get("recognises_phones"))
        return cls(model, lexicon, lm, search, synthetic, device, calibration, cache, phone_lm, phones)

    def save(self, folder: PathLike) -> None:
        """All at once. Another run in the folder, or a file that is in the way, moves to `.replaced-N`."""
        folder = inputs.as_path(folder)
        with writing_into(folder, "save") as is_alone:
            theirs = folder / _LEXICON_FILE
            is_theirs = is_input(theirs) or (is_alone and is_someone_elses(theirs))
            self.write(folder, _OTHER_LEXICON_FILE if is_theirs else _LEXICON_FILE)

    def write(self, folder: Path, lexicon_file: str = _LEXICON_FILE) -> None:
        """`save` for a folder that is known to be empty."""
        save_model(self.model, folder / MODEL_FILE)
        write_lexicon(self.lexicon, folder / lexicon_file)
        save_language_model(self.lm, folder / _LM_FILE)
        if self.phone_lm:
            save_language_model(self.phone_lm, folder / _PHONE_LM_FILE)
        names = [MODEL_FILE, lexicon_file, _LM_FILE, *[_PHONE_LM_FILE] * bool(self.phone_lm)]
        run = {
            "format_version": FORMAT_VERSION,
            "lexicon": lexicon_file,
            "checksums": {name: checksum(as_written(folder / name)) for name in names},
            "search": stored_settings(self.search),
            "synthetic": self.synthetic,
            "phone_lm": self.phone_lm is not None,
            "recognises_phones": self.recognises_phones,
            "calibration": self.calibration and dataclasses.asdict(self.calibration),
        }
        write_json(folder / _RUN_FILE, run)

    def with_lm(self, arpa: PathLike) -> Self:
        """With the language model of an ARPA file, or with an n-gram of the lines of a text file."""
        lm, lexicon = language_model_in(inputs.as_path(arpa), self.lexicon, self.cache or Cache())
        return dataclasses.replace(self, lm=lm, lexicon=lexicon, recognises_phones=False)

    def for_phones(self) -> Self:
        """A recogniser of phones, under the n-gram of the training transcripts' phones."""
        if self.recognises_phones:
            return self
        if self.phone_lm is None:
            raise InputError(
                "This run has no n-gram of phones, as it is imported or of an early release. Train one."
            )
        return dataclasses.replace(self, lm=self.phone_lm, calibration=None, recognises_phones=True)

    def with_extractor(self, extractor: Extractor | None) -> Self:
        """With the user's own front end, which a run never loads by itself. None changes nothing."""
        if extractor is None:
            return self
        if not isinstance(features := self.model.front_end, ExternalFeatures):
            raise InputError("This run computes its own MFCCs. Leave out the extractor, or train with it.")
        model = dataclasses.replace(self.model, front_end=features.with_extractor(extractor))
        return dataclasses.replace(self, model=model)

    def with_search(self, **settings: Any) -> Self:
        """With some other `SearchSettings`, such as `language_weight=10`."""
        other = dataclasses.replace(self, search=self.search.changed(settings))
        if "decoder" in vars(self):  # its network takes seconds to build
            vars(other)["decoder"] = self.decoder.with_settings(other.search)
        return other

    @overload
    def transcribe(
        self, audio: Recording, sample_rate: SampleRates = ..., *, speakers: Speakers = ...
    ) -> str: ...
    @overload
    def transcribe(
        self, audio: Recordings, sample_rate: SampleRates = ..., *, speakers: Speakers = ...
    ) -> list[str]: ...
    def transcribe(self, audio: Any, sample_rate: SampleRates = None, *, speakers: Speakers = None) -> Any:
        """The words in a recording."""
        found = self.decode(inputs.as_list(audio), sample_rate, speakers=speakers)
        return inputs.like(audio, [hypothesis.text for hypothesis in found])

    @overload
    def decode(
        self,
        audio: Recording,
        sample_rate: SampleRates = ...,
        *,
        speakers: Speakers = ...,
        lattice: bool = ...,
        by_frame: bool = ...,
    ) -> Hypothesis: ...
    @overload
    def decode(
        self,
        audio: Recordings,
        sample_rate: SampleRates = ...,
        *,
        speakers: Speakers = ...,
        lattice: bool = ...,
        by_frame: bool = ...,
    ) -> list[Hypothesis]: ...
    def decode(
        self,
        audio: Any,
        sample_rate: SampleRates = None,
        *,
        speakers: Speakers = None,
        lattice: bool = False,
        by_frame: bool = False,
    ) -> Any:
        """The words in a recording with their frames, and with a `lattice` their confidences too.

        Its `work` is that of all passes. With `by_frame`, which is slower, it has `work_by_frame` too.
        """
        if not inputs.as_list(audio):
            return []
        with self._working():
            cepstra = inputs.cepstra_of(audio, self.model.front_end, sample_rate, speakers)
            system = Counting(self.model, self.decoded_lexicon, self.decoder.by_frame()) if by_frame else self
            found = decode_corpus(system, cepstra, CPU, lattice).with_whole_work()
        return inputs.like(
            audio, [found[utterance].calibrated(self.calibration) for utterance in sorted(found)]
        )

    def utterances(self, audio: Recording, sample_rate: int | None = None) -> list[TimedUtterance]:
        """What is said in a recording of any length, parted at its pauses, with times in seconds."""
        return utterances_of(self.decode(audio, sample_rate).words, self.model.front_end.frame_seconds)

    @overload
    def align(
        self,
        audio: Recording,
        text: Texts,
        sample_rate: SampleRates = ...,
        *,
        speakers: Speakers = ...,
        phones: bool = ...,
        refine: bool | None = ...,
    ) -> Alignment: ...
    @overload
    def align(
        self,
        audio: Recordings,
        text: Texts,
        sample_rate: SampleRates = ...,
        *,
        speakers: Speakers = ...,
        phones: bool = ...,
        refine: bool | None = ...,
    ) -> list[Alignment]: ...
    def align(
        self,
        audio: Any,
        text: Texts,
        sample_rate: SampleRates = None,
        *,
        speakers: Speakers = None,
        phones: bool = False,
        refine: bool | None = None,
    ) -> Any:
        """When each word of `text`, and each of its phones, is said, and the tied state of each frame.

        With `phones`, the text is the model's phones with spaces between them. With `refine` false, the
        times are the best path's whole frames, which is the default for another toolkit's model.
        """
        from tiedstate.recognition.aligning import align_speech, left_out  # which decoding need not load

        texts = inputs.texts_for(text, len(inputs.as_list(audio)))
        if not texts:
            return []
        model, own = self.model, None
        if phones:
            model, own = inside_words(model), phone_string_lexicon(texts, model.phone_names)
            if problem := unknown_phones(" ".join(texts), own):
                raise InputError(f"With phones=True, {problem}")
        with self._working():
            cepstra = without_silence(inputs.cepstra_of(audio, model.front_end, sample_rate, speakers, texts))
            speech, lexicon = self._speech(cepstra, own)
            found = align_speech(model, lexicon, speech, self.device, refine)
        if failed := left_out(speech, found):
            raise InputError(failed[0].reason)
        for index, alignment in found.items():
            if alignment.mismatched:
                _log.warning("%s does not seem to say its transcript.", cepstra.utterances[index].audio)
            elif skipped := len(alignment.skipped_words):
                _log.warning("%s lacks %d words of its transcript.", cepstra.utterances[index].audio, skipped)
        return inputs.like(audio, [found[utterance] for utterance in sorted(found)])

    @overload
    def features(
        self, audio: Recording, sample_rate: SampleRates = ..., *, speakers: Speakers = ...
    ) -> Tensor: ...
    @overload
    def features(
        self, audio: Recordings, sample_rate: SampleRates = ..., *, speakers: Speakers = ...
    ) -> list[Tensor]: ...
    def features(self, audio: Any, sample_rate: SampleRates = None, *, speakers: Speakers = None) -> Any:
        """The frames that the model scores, (frames, dims).

        For a speaker-adaptive model they have the speaker's fMLLR transform, which takes a decoding pass.
        """
        if not inputs.as_list(audio):
            return []
        with self._working():
            frames = decoding_features(
                self, inputs.cepstra_of(audio, self.model.front_end, sample_rate, speakers)
            )
        return inputs.like(
            audio, [frames.of(index).to(self.device, copy=True) for index in range(len(frames.utterances))]
        )

    @in_float32()
    def stream(self, sample_rate: int | None = None, warm_up: float = 2.0) -> Stream:
        """Recognise live audio: `feed` it chunks for the words so far, and `finish` each utterance."""
        return Stream(self, sample_rate, warm_up)

    def dataset(self, corpus: PathLike, *, align: bool = True) -> FrameDataset:
        """The frames of a corpus in any layout, with the tied states of their forced alignment.

        Args:
            align: with False, there are no targets and the frames are those of `features`. Use that for a
                test set, since aligning fits a speaker-adaptive model to the transcripts.
        """
        with self._working():
            cepstra = extract(
                read_corpus(inputs.as_path(corpus)), self.model.front_end, self.cache or Cache()
            )
            if not cepstra.utterances:
                raise InputError(cepstra.skipped[0].reason)
            if align:
                dataset = self._aligned_dataset(*self._speech(cepstra))
            else:
                dataset = FrameDataset(decoding_features(self, cepstra), None, cepstra.skipped)
        if skipped := dataset.skipped:
            _log.warning("%d utterances are left out. The first: %s", len(skipped), skipped[0].reason)
        return dataset

    def module(self) -> MixtureModule:
        """A trainable copy of the mixtures, which maps frames to log-likelihoods of the tied states."""
        if self.model.further_streams:
            raise InputError(
                "This model has several streams. Make a MixtureModule of each of `model.streams`."
            )
        return MixtureModule(self.model.mixtures).to(self.device)

    def with_module(self, module: MixtureModule) -> Self:
        """With a copy of a module's mixtures. Any for each gender would hide them, and are dropped."""
        mixtures, own = module.detached_mixtures(), self.model.mixtures
        if (mixtures.num_states, mixtures.means.shape) != (own.num_states, own.means.shape):
            raise InputError(f"{module} is another model's. Give one that this recogniser's `module` made.")
        return dataclasses.replace(self, model=dataclasses.replace(self.model, mixtures=mixtures, genders={}))

    @overload
    def decode_scores(self, scores: Tensor | Array, *, lattice: bool = ...) -> Hypothesis: ...
    @overload
    def decode_scores(self, scores: Sequence[Tensor | Array], *, lattice: bool = ...) -> list[Hypothesis]: ...
    @overload
    def decode_scores(self, scores: Scores, lengths: Lengths, *, lattice: bool = ...) -> list[Hypothesis]: ...
    def decode_scores(self, scores: Scores, lengths: Lengths = None, *, lattice: bool = False) -> Any:
        """The best words under any scores, in which minus infinity forbids a state.

        With a `lattice`, the words have their posteriors and `.lattice.n_best(count)` lists their rivals.
        """
        decoder = self.decoder.with_emissions(ScoreMatrix(self.num_states))
        matrices = [
            matrix.detach().cpu() for matrix in inputs.score_matrices(scores, lengths, self.num_states)
        ]

        def decode(matrix: Tensor) -> Hypothesis:
            inputs.require_decodable(matrix)
            return decoder.decode(matrix, lattice)

        with self._working():
            found = list(parallel_map(decode, matrices))
        return found if inputs.is_batch(scores) else found[0]

    def log_likelihood(self, scores: Scores, lengths: Lengths, texts: Texts) -> Tensor:
        """log p(frames | transcript), summed over all paths through each transcript's HMM: (batch,).

        It is in float64 and differentiable in the scores, and its negative is a loss like `ctc_loss`. A
        transcript that does not fit into its frames gets minus infinity, and a gradient of zero.
        """
        totals = self._trellises(scores, lengths, texts).log_likelihoods()
        return totals if inputs.is_batch(scores) else totals[0]

    def log_posterior(self, scores: Scores, lengths: Lengths, texts: Texts) -> Tensor:
        """`log_likelihood` less that of the `denominator`: (batch,).

        Its negative is the loss of lattice-free MMI.

        Adding a number to all the scores of a frame changes nothing, so they need not be normalised.
        """
        numerators = self._trellises(scores, lengths, texts).log_likelihoods()
        matrices = inputs.score_matrices(scores, lengths, self.num_states)
        denominators = self._denominator.to(numerators.device).log_likelihoods(matrices)
        totals = numerators - denominators.where(numerators.isfinite(), 0)
        return totals if inputs.is_batch(scores) else totals[0]

    @in_float32()
    def denominator(self, groups: Tensor | None = None, stride: int = 1) -> Denominator:
        """The graph of all sequences of phones, under a bigram from the lexicon and the words' unigrams.

        Args:
            groups: the column of the scores that each tied state takes, (states,). None is one for each.
            stride: the frames for which one row of the scores stands.
        """
        model, spoken = self.model, match_words(self.decoded_lexicon, self.lm, self.model.phones)[0]
        numbers = {word.spelling: word.number for word in spoken}
        spellings = Transcripts.of([list(numbers)], self.decoded_lexicon, model.phones).spellings
        unigrams = np.exp(self.lm.trie.scores[1 + np.array(list(numbers.values()))].clip(min=_LEAST_UNIGRAM))
        tying, own = model.tying, model.tying.context_map
        if groups is not None:
            tying = Tying(context_map=dataclasses.replace(own, entries=groups.cpu().int()[own.entries]))
        return Denominator.of(model, phone_pairs(spellings, unigrams, len(model.phones)), tying, stride)

    def state_posteriors(self, scores: Scores, lengths: Lengths, texts: Texts) -> Tensor:
        """The probability of each tied state at each frame, given the transcript, in the shape of the scores.

        They are the gradient of `log_likelihood`. Padding, and a transcript that does not fit, get zeros.
        """
        return _padded_like(scores, self._trellises(scores, lengths, texts).posteriors(), 0)

    def align_scores(self, scores: Scores, lengths: Lengths, texts: Texts) -> Tensor:
        """The tied states of each transcript's best path: (batch, frames).

        Padding, and a transcript that does not fit, get -100, which `cross_entropy` ignores.
        """
        return _padded_like(scores, self._trellises(scores, lengths, texts).best_states(), NO_STATE)

    def count_errors(self, reference: Texts, hypothesis: Texts, keep_case: bool = False) -> ErrorCounts:
        """The word errors of a transcript or a list of them, counted as `tiedstate decode` does."""
        references = [reference] if isinstance(reference, str) else reference
        counts, scorer = ErrorCounts(), self.scorer(references, ScoringOptions(keep_case))
        for text, found in zip(references, inputs.texts_for(hypothesis, len(references)), strict=True):
            if (choices := scorer.choices(text)) is not None:
                counts += scorer.compared(choices, scorer.words(found)).counts
        return counts

    def scorer(self, texts: Iterable[str | None], options: ScoringOptions | None = None) -> Scorer:
        """For these transcripts. To score phones, it has guessed pronunciations of their unknown words."""
        lexicon = self._lexicon_for(list(map(self._words, texts))) if self.recognises_phones else self.lexicon
        return Scorer(lexicon, phones=self.recognises_phones).with_options(options or ScoringOptions())

    @property
    def num_states(self) -> int:
        return self.model.mixtures.num_states

    @cached_property
    def decoder(self) -> Decoder:
        model = inside_words(self.model) if self.recognises_phones else self.model
        return Decoder(model, self.decoded_lexicon, self.lm, self.search, self.cache)

    @property
    def decoded_lexicon(self) -> Lexicon:
        """That of the words in a hypothesis."""
        return phone_lexicon(self.model) if self.recognises_phones else self.lexicon

    def __getstate__(self) -> dict[str, object]:
        """Without the decoder and the like, which are made again when they are needed."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __repr__(self) -> str:
        search = self.search
        weights = f"language_weight={search.language_weight:g}, word_penalty={search.word_penalty:g}"
        parts = (self.model, self.lexicon, self.lm, f"{weights}, device={self.device}")
        return "Recogniser(\n" + "".join(f"    {part},\n" for part in parts) + ")"

    @contextmanager
    def _working(self) -> Iterator[None]:
        """The caller's process group, if it has one, is not ours to divide work over."""
        with use_threads(None), use_device(self.device), ranks.alone(), torch.no_grad():
            yield

    @cached_property
    def _denominator(self) -> Denominator:
        return self.denominator()

    @cached_property
    def _g2p(self) -> G2p:
        return G2p(self.lexicon)

    def _lexicon_for(self, sentences: Sequence[Sequence[str]]) -> Lexicon:
        """With G2P pronunciations of the words that the run's own lacks."""
        entries, readings = self.lexicon.entries, self.lexicon.vocabulary.readings
        unknown = {word for word in itertools.chain(*sentences) if word not in entries}
        said = {part for word in unknown for part in (readings(word) or [(word,)])[0]}
        guessed = self._g2p(said - entries.keys()) if unknown else {}
        return Lexicon({**entries, **guessed}) if guessed else self.lexicon

    def _words(self, text: str | None) -> list[str]:
        return [token.word for token in self.lexicon.vocabulary.tokens(text or "")]

    def _speech(self, cepstra: Features, lexicon: Lexicon | None = None) -> tuple[TranscribedSpeech, Lexicon]:
        lexicon = lexicon or self._lexicon_for(
            [self._words(utterance.text) for utterance in cepstra.utterances]
        )
        return TranscribedSpeech.of(cepstra, lexicon, self.model.hmm_topology.min_frames), lexicon

    def _aligned_dataset(self, speech: TranscribedSpeech, lexicon: Lexicon) -> FrameDataset:
        from tiedstate.recognition.aligning import best_paths, left_out

        if len(speech.usable):
            aligner = best_paths(self.model, lexicon, speech, self.device)
            if states := path_states(aligner, self.model):
                return FrameDataset(aligner.features, states, left_out(speech, states))
        raise InputError(f"No utterance could be aligned. The first: {left_out(speech, ())[0].reason}")

    @in_float32()
    def _trellises(self, scores: Scores, lengths: Lengths, texts: Texts) -> Trellises:
        matrices = inputs.score_matrices(scores, lengths, self.num_states)
        inputs.refuse_probabilities(matrices[0])
        sentences = list(map(self._words, inputs.texts_for(texts, len(matrices))))
        transcripts = Transcripts.of(sentences, self._lexicon_for(sentences), self.model.phones)
        return Trellises.of(matrices, transcripts, self.model)


def _padded_like(scores: Scores, results: list[Tensor], padding: float) -> Tensor:
    return padded_to(results, max(map(len, scores)), padding) if inputs.is_batch(scores) else results[0]


def _usable(name: str | torch.device) -> torch.device:
    """Unlike a job's choice of a device, this asks no other rank, and takes any card that is named."""
    try:
        device = torch.device("cuda" if name == "auto" else name)
    except (RuntimeError, TypeError):
        device = torch.device("meta")
    if device.type == "cpu":
        return CPU
    if device.type != "cuda":
        raise InputError(f"device={name} is not known. Use auto, cpu, cuda, or a card such as cuda:1.")
    try:
        if (device.index or 0) >= count_cards():
            raise InputError(f"The last card of this machine is cuda:{count_cards() - 1}.")
        device = torch.device("cuda", torch.cuda.current_device()) if device.index is None else device
        check_card(device, try_device)
    except InputError as error:
        if name != "auto":
            raise InputError(f"device={name} cannot be used. {error} Or use device=cpu.") from None
        _log.info("Using the CPU. %s", error)
        return CPU
    return device
