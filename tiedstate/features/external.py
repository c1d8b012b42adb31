"""A user's own features: matrices stored with a corpus, or the output of a function of the waveform."""

import contextlib
import dataclasses
import functools
import logging
import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.plugins import user_code
from tiedstate.base.settings import Settings, within
from tiedstate.base.threads import parallel_map, thread_count
from tiedstate.corpus.audio import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Opener, Samples
from tiedstate.corpus.matrices import Frames, MatrixError, checked_frames, read_matrix
from tiedstate.corpus.utterance import Corpus, Seconds, Utterance
from tiedstate.features.analysis import MIN_FRAMES, Analysis, Outcome, as_array, moments_of, read_samples
from tiedstate.features.extractors import NamedExtractor, stored_extractor
from tiedstate.features.store import Features

Extractor = Callable[[Tensor], Tensor | Array]

_DEFAULT_HOP: Seconds = 0.01
_MAX_DIMS_WITH_DELTAS = 30  # wider features mostly hold their own context
_MATRICES_SAMPLED = 30
_HOP_TOLERANCE = 0.01
_LENGTH_TOLERANCE, _EDGE_SECONDS = 0.15, 0.1
_PROBE_SECONDS, _PROBE_COLUMNS, _PROBE_TOLERANCE = (1, 9), 16, 0.1
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ExternalFeatures(Settings):
    """Stands for the front end in a model that takes a user's features. `resolved_for` fills in each None.

    Attributes:
        hop_seconds: from one frame to the next.
        normalise: over what the mean is removed. With None it stays.
        deltas: whether deltas and their deltas are appended.
        energy: whether column 0 is the log energy or the zeroth cepstrum, by which silence is first found.
        sample_rate: of the waveforms that `extractor` is given.
        prefer_stored: whether to train on the stored features of a corpus that has audio as well.
        dims: the columns of a matrix.
        probe: some of what the training run's extractor made of a fixed signal, by which to know it again.
        extractor: maps a waveform, float32 (samples,), to (frames, dims). It is never saved.
        config: that of the training run's extractor as JSON, if a config named it.
        identity: a hash of such an extractor's code and of what it makes of the test signals.
    """

    hop_seconds: Annotated[float | None, within(0.001, 0.25)] = None
    normalise: Literal["speaker", "utterance"] | None = "speaker"
    normalise_variance: bool = False
    deltas: bool | None = None
    energy: bool = False
    sample_rate: Annotated[int, within(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE)] = 16_000
    prefer_stored: bool = field(default=False, compare=False)
    dims: int = 0
    probe: tuple[float, ...] = field(default=(), repr=False)
    extractor: Extractor | None = field(default=None, compare=False, repr=False)
    config: str | None = None
    identity: str | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.normalise not in ("speaker", "utterance", None):
            raise InputError(f"features.normalise is {self.normalise!r}. Make it speaker, utterance or null.")
        if self.normalise_variance and not self.normalise:
            raise InputError("features.normalise_variance needs features.normalise=speaker or utterance.")

    @property
    def frame_seconds(self) -> Seconds:
        return self.hop_seconds or _DEFAULT_HOP

    @property
    def window_seconds(self) -> Seconds:
        """The true window is unknown, so a frame is taken to cover its own hop."""
        return self.frame_seconds

    @property
    def typical_deviations(self) -> tuple[float, ...]:
        return ()

    @property
    def starts_with_energy(self) -> bool:
        return self.energy

    @property
    def is_repeatable(self) -> bool:
        """Nothing shows that a function given in Python is still the same."""
        return self.extractor is None or self.identity is not None

    def for_audio(self) -> Self:
        if self.extractor:
            return self
        if self.config is None:
            raise audio_refused(self)
        ready: Self = _with_stored_extractor(self)
        return ready

    def source_of(self, utterance: Utterance) -> Path:
        return utterance.matrix.path if utterance.matrix and not self.extractor else utterance.audio

    def analyse(
        self, utterances: Sequence[Utterance], device: torch.device, opener: Opener
    ) -> Iterator[Analysis]:
        if isinstance(self.extractor, NamedExtractor):
            self.extractor.to(device)
        return analyse_external(utterances, self, opener)

    def warn_of_rates(self, rates: Sequence[tuple[Path, int]]) -> None:
        """Which frequencies the features rest on is unknown."""

    def warn_of_pauses(self, cepstra: Features) -> None:
        """Speech cannot be told from pauses in features of an unknown kind."""

    def stored(self) -> dict[str, dict[str, object]]:
        return {"external_features": dataclasses.asdict(self.without_extractor())}

    def without_extractor(self) -> Self:
        return dataclasses.replace(self, extractor=None)

    def boundary_seconds(self, frame: int) -> Seconds:
        return round(frame * self.frame_seconds, 9)

    def resolved_for(self, corpus: Corpus) -> Self:
        """A copy with the width and frame rate of the corpus's matrices, which must agree with any it has."""
        if self.extractor or not corpus.utterances:
            return self
        if not any(utterance.matrix for utterance in corpus.utterances):
            return self.for_audio()
        listed = [utterance for utterance in corpus.utterances if utterance.matrix]
        stated = _stated_hop(listed)
        hop = stated or self.frame_seconds
        shapes = _sampled_shapes(listed, hop)
        resolved = self._agreeing_with(_common_width(shapes), hop, f"The features in {_file_of(listed[0])}")
        _check_durations(shapes, hop)
        if not stated and not self.hop_seconds:
            _log.warning(
                "The corpus does not give its frame rate, so frames are taken to be %g s apart. If they are "
                "not, set features.hop_seconds, or all times will be wrong.",
                hop,
            )
        elif not stated:
            _log.info("The corpus does not give its frame rate. Frames are taken to be %g s apart.", hop)
        return resolved

    def with_extractor(self, extractor: Extractor) -> Self:
        """A copy that computes its features from audio. Two test signals show their width and frame rate."""
        named = extractor if isinstance(extractor, NamedExtractor) else None
        if named and not self.dims and named.sample_rate not in (None, self.sample_rate):
            return dataclasses.replace(self, sample_rate=named.sample_rate or 0).with_extractor(named)
        try:
            short, long = (
                _call(extractor, _test_signal(seconds, self.sample_rate)) for seconds in _PROBE_SECONDS
            )
        except MatrixError as error:
            raise InputError(f"The extractor was tried on a test signal, and {error}") from None
        if short.shape[1] != long.shape[1] or len(long) <= len(short):
            raise InputError(
                f"The extractor gives shape {short.shape} for {_PROBE_SECONDS[0]} s of audio and "
                f"{long.shape} for {_PROBE_SECONDS[1]} s. Make it return (frames, dims), without padding."
            )
        samples = (_PROBE_SECONDS[1] - _PROBE_SECONDS[0]) * self.sample_rate / (len(long) - len(short))
        resolved = self._agreeing_with(short.shape[1], round(samples) / self.sample_rate, "Its features")
        probe = short[len(short) // 2, :_PROBE_COLUMNS].tolist()
        if self.probe and math.dist(probe, self.probe) > _PROBE_TOLERANCE * math.hypot(*self.probe):
            _log.warning(
                "This extractor does not give the features that the model was trained on: they differ on a "
                "test signal. Expect errors, unless it is the same function and has some randomness."
            )
        return dataclasses.replace(
            resolved,
            probe=self.probe or tuple(probe),
            extractor=extractor,
            config=self.config or (named.config if named else None),
            identity=fingerprint(named.config, user_code(named), long) if named else None,
        )

    def described(self) -> str:
        moments = "mean and variance" if self.normalise_variance else "mean"
        return (
            f"{self.dims} columns, a frame every {self.frame_seconds:g} s, "
            f"{f'{moments} normalised by {self.normalise}' if self.normalise else 'not normalised'}, "
            f"{'deltas added' if self.deltas else 'no deltas added'}"
        )

    def _agreeing_with(self, dims: int, hop: Seconds, subject: str) -> Self:
        same_hop = math.isclose(self.hop_seconds or hop, hop, rel_tol=_HOP_TOLERANCE)
        if self.dims and not (dims == self.dims and same_hop):
            raise InputError(
                f"{subject} have {dims} columns and a frame every {hop:g} s, but the model takes {self.dims} "
                f"columns and a frame every {self.frame_seconds:g} s. Compute them as for its training."
            )
        if not same_hop:
            raise InputError(
                f"{subject} have a frame every {hop:g} s, but features.hop_seconds is {self.hop_seconds}. "
                "Leave that key out."
            )
        deltas = dims <= _MAX_DIMS_WITH_DELTAS if self.deltas is None else self.deltas
        return dataclasses.replace(self, dims=dims, hop_seconds=self.hop_seconds or hop, deltas=deltas)


@functools.lru_cache(maxsize=1)  # or each recording would wait for the test signals
def _with_stored_extractor(features: ExternalFeatures) -> Any:
    assert features.config
    return features.with_extractor(stored_extractor(features.config))


def audio_refused(features: ExternalFeatures) -> InputError:
    return InputError(
        f"This model takes external features ({features.described()}), and was given audio. Give it a "
        "feats.scp, .npy or HTK files or lhotse cuts with features, or in Python pass the function that "
        "computes them: tiedstate.load(run, extractor=function)."
    )


def analyse_external(
    utterances: Sequence[Utterance], features: ExternalFeatures, opener: Opener
) -> Iterator[Analysis]:
    """In the order of `utterances`. An extractor is called from this thread only, as it may keep state."""

    def stored(utterance: Utterance) -> tuple[Outcome, Frames]:
        frames = read_matrix(utterance, features.frame_seconds)
        return Outcome(seconds=features.boundary_seconds(len(frames))), frames

    def computed(utterance: Utterance) -> tuple[Outcome, Frames]:
        assert features.extractor
        outcome, blocks = read_samples(utterance, opener, features.sample_rate, list)
        if outcome.problem or outcome.seconds < MIN_FRAMES * features.frame_seconds:
            raise MatrixError(outcome.problem or "the audio is too short for a word. Remove the utterance.")
        frames = _call(features.extractor, np.concatenate(blocks or []))
        if not _lasts(outcome.seconds, len(frames), features.frame_seconds):
            raise MatrixError(
                f"the extractor made {len(frames)} frames of {outcome.seconds:.2f} s of audio, and not one "
                f"every {features.frame_seconds:g} s. Make it cover the whole waveform, without padding."
            )
        return outcome, frames

    def analyse(utterance: Utterance) -> Analysis:
        try:
            outcome, frames = computed(utterance) if features.extractor else stored(utterance)
            _check_frames(frames, features.dims)
            outcome = outcome._replace(frames=len(frames))
        except MatrixError as error:
            outcome, frames = Outcome(problem=str(error)), np.empty((0, features.dims), np.float32)
        return Analysis(outcome, torch.from_numpy(frames), moments_of(frames, np.ones(len(frames), bool)))

    return map(analyse, utterances) if features.extractor else parallel_map(analyse, utterances)


def _check_frames(frames: Frames, dims: int) -> None:
    if frames.shape[1] != dims:
        raise MatrixError(
            f"the features have shape {frames.shape}, not (frames, {dims}). Compute them again."
        )
    if len(frames) < MIN_FRAMES:
        raise MatrixError(f"{len(frames)} frames are too few for a word. Remove the utterance.")
    if (frames == frames[0]).all():
        raise MatrixError("every frame is the same. Compute the features again, or remove the utterance.")


def _call(extractor: Extractor, samples: Samples) -> Frames:
    threads = torch.get_num_threads()
    torch.set_num_threads(thread_count())  # our own threads are idle meanwhile
    try:
        with torch.no_grad():
            return checked_frames(as_array(extractor(torch.from_numpy(samples))))
    finally:
        torch.set_num_threads(threads)


def _test_signal(seconds: int, sample_rate: int) -> Samples:
    """A tone that swells and sweeps through all frequencies twice a second."""
    times = np.arange(seconds * sample_rate) / sample_rate
    sweep = np.sin(np.pi * sample_rate * (times % 0.4) ** 2)
    return np.asarray(0.1 * sweep * (1.1 + np.sin(20 * times)), np.float32)


def _file_of(utterance: Utterance) -> object:
    return utterance.matrix and utterance.matrix.path


def _stated_hop(utterances: Sequence[Utterance]) -> Seconds | None:
    hops = sorted({hop for utterance in utterances if (hop := utterance.matrix and utterance.matrix.hop)})
    if hops and not math.isclose(hops[0], hops[-1], rel_tol=_HOP_TOLERANCE):
        raise InputError(
            f"Some of the corpus's features have a frame every {hops[0]:g} s, and some every {hops[-1]:g} s. "
            "Compute them all at one rate."
        )
    return hops[0] if hops else None


def _sampled_shapes(utterances: Sequence[Utterance], hop: Seconds) -> dict[Utterance, tuple[int, ...]]:
    """The shapes of some readable matrices, spread over the corpus."""
    shapes, step = {}, 1 + len(utterances) // _MATRICES_SAMPLED
    for first in range(step):
        for utterance in utterances[first::step]:
            with contextlib.suppress(MatrixError):
                shapes[utterance] = read_matrix(utterance, hop).shape
        if shapes:
            return shapes
    try:
        return {utterances[0]: read_matrix(utterances[0], hop).shape}
    except MatrixError as error:
        raise InputError(f"No matrix of the corpus can be used. {_file_of(utterances[0])}: {error}") from None


def _common_width(shapes: dict[Utterance, tuple[int, ...]]) -> int:
    [(width, count)] = Counter(columns for _, columns in shapes.values()).most_common(1)
    if count < len(shapes) / 2:
        examples = ", ".join(map(str, list(dict.fromkeys(shapes.values()))[:3]))
        raise InputError(
            f"The corpus's matrices differ in width: {examples}. Store each as (frames, dims), transposing "
            "it if need be."
        )
    return width


def _check_durations(shapes: dict[Utterance, tuple[int, ...]], hop: Seconds) -> None:
    """Where the corpus gives durations, they show up a wrong frame rate."""
    timed = [
        (utterance.matrix.seconds, frames)
        for utterance, (frames, _) in shapes.items()
        if utterance.matrix and utterance.matrix.seconds
    ]
    if sum(not _lasts(seconds, frames, hop) for seconds, frames in timed) > len(timed) / 2:
        found = statistics.median(seconds / frames for seconds, frames in timed)
        raise InputError(
            f"By the corpus's durations its frames are about {found:.2g} s apart, and not {hop:g} s. In "
            "training, set features.hop_seconds. For a trained model, compute features at its rate."
        )


def _lasts(seconds: Seconds, frames: int, hop: Seconds) -> bool:
    return abs(frames * hop - seconds) <= _LENGTH_TOLERANCE * seconds + _EDGE_SECONDS + hop
