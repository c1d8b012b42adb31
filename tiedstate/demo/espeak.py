"""The eSpeak NG synthesiser, through its C interface. It has global state, so use it from one thread."""

import ctypes
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.corpus.audio import Samples
from tiedstate.corpus.utterance import Seconds

_SYNCHRONOUS_OUTPUT = 2
_BUFFER_MILLISECONDS = 5000
_PHONEME_EVENTS, _DO_NOT_EXIT = 0x1, 0x8000
_LAST_EVENT, _WORD_EVENT, _PHONEME_EVENT = 0, 1, 7
_RATE, _PITCH = 1, 3
_BY_CHARACTER, _UTF8 = 1, 1
_IPA_WITH_SPACES = 0x2 | ord(" ") << 8
_PAUSE_PREFIX = b"_"
_STRESS_MARKS = str.maketrans("", "", "ˈˌ")


class _Event(ctypes.Structure):
    _fields_ = (
        ("type", ctypes.c_int),
        ("unique_identifier", ctypes.c_uint),
        ("text_position", ctypes.c_int),
        ("length", ctypes.c_int),
        ("audio_position", ctypes.c_int),
        ("sample", ctypes.c_int),
        ("user_data", ctypes.c_void_p),
        ("name", ctypes.c_char * 8),
    )


_Callback = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.POINTER(_Event)
)


class _TimedEvent(NamedTuple):
    kind: int
    name: bytes
    time: Seconds


@dataclass(frozen=True)
class Synthesis:
    """`words` has the start and end of each word, where the synthesiser may have run two into one."""

    samples: Samples
    words: list[tuple[Seconds, Seconds]]


class Synthesiser:
    def __init__(self, seed: int) -> None:
        """The seed fixes the speech of a process's first synthesiser. Later ones inherit some state."""
        self._library, self.sample_rate = _load()
        self._library.espeak_ng_SetRandSeed(ctypes.c_long(seed % 2**31))

    def choose_voice(self, language: str, variant: str) -> None:
        if self._library.espeak_SetVoiceByName(f"{language}+{variant}".encode()):
            raise InputError(f'eSpeak has no language "{language}". Give a code such as en-us, es, fi or sw.')

    def phones(self, word: str) -> tuple[str, ...]:
        """In IPA, without stress."""
        text = ctypes.c_char_p(word.encode())
        spelled = self._library.espeak_TextToPhonemes(ctypes.byref(text), _UTF8, _IPA_WITH_SPACES)
        return tuple(spelled.decode().translate(_STRESS_MARKS).split())

    def speak(self, text: str, words_per_minute: int, pitch: int) -> Synthesis:
        """`pitch` runs from 0 to 100."""
        blocks = [np.empty(0, np.int16)]
        events: list[_TimedEvent] = []

        def receive(samples: Any, count: int, new_events: Any) -> int:
            if count > 0:
                blocks.append(np.frombuffer(ctypes.string_at(samples, 2 * count), np.int16))
            for event in new_events:
                if event.type == _LAST_EVENT:
                    break
                events.append(_TimedEvent(event.type, event.name, event.audio_position / 1000))
            return 0

        callback, encoded = _Callback(receive), text.encode() + b"\0"
        self._library.espeak_SetSynthCallback(callback)
        self._library.espeak_SetParameter(_RATE, words_per_minute, 0)
        self._library.espeak_SetParameter(_PITCH, pitch, 0)
        self._library.espeak_Synth(
            encoded, ctypes.c_size_t(len(encoded)), 0, _BY_CHARACTER, 0, _UTF8, None, None
        )
        samples = (np.concatenate(blocks) / 32768).astype(np.float32)
        return Synthesis(samples, _word_times(events, len(samples) / self.sample_rate))


def _word_times(events: list[_TimedEvent], length: Seconds) -> list[tuple[Seconds, Seconds]]:
    """A word runs from its start to that of the next word or pause after its last phoneme."""
    words: list[tuple[Seconds, Seconds]] = []
    start, sounding, spoken = 0.0, False, False
    for kind, name, time in [*events, _TimedEvent(_WORD_EVENT, b"", length)]:
        is_pause = kind == _PHONEME_EVENT and name.startswith(_PAUSE_PREFIX)
        if sounding and (is_pause or kind == _WORD_EVENT):
            words[-1], sounding = (words[-1][0], time), False
        if kind == _WORD_EVENT:
            start, spoken = time, False
        elif is_pause and not spoken:
            start = length  # the word then starts with its first phoneme
        elif kind == _PHONEME_EVENT and not is_pause:
            if not spoken:
                words.append((min(start, time), time))
            sounding = spoken = True
    return words


@functools.cache
def _load() -> tuple[ctypes.CDLL, int]:
    try:
        import espeakng_loader
    except ImportError:
        raise InputError('Synthetic speech needs the demo extra: pip install "tiedstate[demo]".') from None
    library = ctypes.CDLL(espeakng_loader.get_library_path())
    library.espeak_TextToPhonemes.restype = ctypes.c_char_p
    data = espeakng_loader.get_data_path()
    options = _PHONEME_EVENTS | _DO_NOT_EXIT
    sample_rate = library.espeak_Initialize(_SYNCHRONOUS_OUTPUT, _BUFFER_MILLISECONDS, data.encode(), options)
    if sample_rate <= 0:
        raise InputError(f"eSpeak cannot read its data in {data}. Install it under a shorter path.")
    return library, sample_rate
