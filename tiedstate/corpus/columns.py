"""What the columns of a manifest or a timed transcript mean, by the names that people give them."""

import functools
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

LINES_ABOVE_HEADER = 10
AUDIO = (
    *("audio", "audio_filepath", "audio_path", "audio_file", "path", "wav", "wav_path", "wav_filename"),
    *("file", "file_name", "filename", "file_path", "filepath", "audio_file_path", "audio_filename"),
    *("audio_file_name", "audiofile", "audiopath", "audio_name", "wav_file", "wav_filepath", "wav_name"),
    *("wavfile", "wavpath", "sound_file", "recording_path", "video_path", "media_path", "fname"),
)
TEXT = (
    *("normalized_text", "text", "sentence", "transcript", "transcription", "words", "wrd", "txt"),
    *("normalised_text", "text_normalized", "text_tn", "raw_text", "text_original", "original_text"),
    *("raw_transcription", "utterance_text", "transcript_text", "orthography", "caption", "prompt"),
)
SPEAKER = (
    *("speaker", "speaker_id", "client_id", "spk_id", "spk", "speaker_name", "speakerid", "spkid", "spkr"),
    *("spk_name", "speaker_label", "speaker_code", "talker", "reader", "reader_id", "participant"),
    *("participant_id",),
)
ID = ("id", "utterance_id", "utt_id", "utterance", "uttid", "utt", "segment_id", "sid", "key")
GENDER = ("gender", "sex", "speaker_gender", "speaker_sex")
CHANNEL = ("channel", "channel_id", "audio_channel")
SAMPLE_RATE = ("sample_rate", "sampling_rate", "audio_sampling_rate", "samplerate", "sr")

_ROLES = {
    "start": "start|begin|beg|onset|from|tmin|xmin|t0|offset",
    "end": "end|stop|finish|to|tmax|xmax|t1",
    "duration": "duration|dur",
}
_UNITS = {
    "s": r"s|secs?|seconds?|ss_msec|hh_mm_ss(_ms)?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "samples": "samples?",
}
_DECORATION = r"(?:segment|seg|utterance|utt|audio|clip|speech|time|timestamp|in|at|offset)"
# By what it lacks, a manifest is misread if it has an unknown column with such a name.
_SUSPECTS = {
    "start": re.compile(r"start|begin|onset|offset|^time|_time|^segments$"),
    "end": re.compile(r"(^|_)(end|stop|finish)"),
    "speaker": re.compile(r"^(?!.*(_age|gender|sex|accent|num_|count)).*(speaker|spk|talker)"),
    "channel": re.compile(r"^(chan|ch|side|track)$"),
}


class TimeColumn(NamedTuple):
    name: str
    unit: str | None  # a key of _UNITS, or None if the name gives none


@functools.lru_cache(maxsize=1024)
def column_name(cell: str) -> str:
    """Both "Start time (ms)" and "startTimeMs" give "start_time_ms"."""
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cell).lower()).strip("_")


def time_columns(names: Collection[str]) -> dict[str, TimeColumn]:
    """By "start", "end" and "duration", the first column for each."""
    found: dict[str, TimeColumn] = {}
    for name in sorted(names, key=lambda name: "offset" in name):
        for role, words in _ROLES.items():
            if column := _time_column(name, words):
                # Beside an onset, an offset is where the sound stops.
                is_end = name.startswith("offset") and "onset" in found.get("start", column).name
                found.setdefault("end" if is_end else role, column)
    return found


def _time_column(name: str, words: str) -> TimeColumn | None:
    for unit, spellings in ((None, ""), *_UNITS.items()):
        suffix = spellings and f"_?({spellings})"
        if re.fullmatch(rf"({_DECORATION}_?)?({words})(_?{_DECORATION})*{suffix}", name):
            return TimeColumn(name, unit)
    return None


def split_unit(cell: str) -> tuple[str, str | None]:
    """The number and the unit of a cell such as "500 ms"."""
    for unit, spellings in _UNITS.items():
        if parts := re.fullmatch(rf"(.*\d)\s*(?:{spellings})", cell):
            return parts[1], unit
    return cell, None


def suspects(unknown: Iterable[str], lacking: Iterable[str]) -> list[str]:
    patterns = [_SUSPECTS[role] for role in lacking]
    return [name for name in unknown if any(pattern.search(name) for pattern in patterns)]
