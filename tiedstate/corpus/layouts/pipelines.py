"""What a shell pipeline in `wav.scp` would make of a file. It is read, and never run.

Only the options and effects that are listed here are understood. Any other might change the times.
"""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from tiedstate.base.notes import note, quoted
from tiedstate.corpus.audio import sample_rate
from tiedstate.corpus.layouts.files import Listings

_PIPE = re.compile(r"-|-p|/dev/std(in|out)|pipe:[01]?")
_SILENCED_ERRORS = re.compile(r"2>\s*/dev/null")
# For each program, the options that only concern the format: those without a value, and those with one.
_FORMAT_OPTIONS = {
    "cat": ("", ""),
    "flac": (r"-[cdsfF]+|--(decode|stdout|force|(totally-)?silent)", ""),
    "sph2pipe": ("-[pua]", "-f"),
    "sox": (
        r"-[LBxqRDGsuwUA1-4]|-V\d?|-[tcbe]\w+|--(no-dither|guard|ignore-length|norm(=.*)?)"
        r"|--(type|channels|bits|encoding|endian)=.*",
        r"-[tcbeCv]|--(type|channels|bits|encoding|endian|volume)",
    ),
    "ffmpeg": (
        r"-(y|[vsd]n|nostdin|nostats|hide_banner|bitexact)",
        r"-(f|ac|acodec|c|c:a|codec:a|ab|b:a|sample_fmt|v|loglevel|threads|map_metadata|f?flags(:a)?)",
    ),
}
_RATE_OPTION = re.compile(r"(?:-r|--rate=?|-ar)(\d.*)?")
_SOX_ARGUMENT = re.compile(r"[-+]?[\d.].*|-\w?")
# Effects that keep the times: those that the front end undoes or does, and those that colour the sound.
_NEUTRAL = frozenset({"rate", "channels", "dither", "gain", "norm", "vol", "volume", "aresample", "aformat"})
_COLOURING = frozenset(
    {"highpass", "lowpass", "bandpass", "bandreject", "sinc", "equalizer", "bass", "treble", "compand"}
    | {"dcshift", "loudness", "loudnorm", "dynaudnorm"}
)
_FFMPEG_CHANNEL = re.compile(r"0\.0\.(\d+)|pan=(?:mono|1c)\|(?:c0|FC)=(?:c(\d+)|F([LR]))")


@dataclass
class _Pipeline:
    files: list[str] = field(default_factory=list)
    channels: list[int] = field(default_factory=list)  # each choice is among what the one before left
    effects: list[str] = field(default_factory=list)
    rate: float | None = None  # to which the audio was last converted
    assumed_rates: list[tuple[float, float | None]] = field(default_factory=list)  # each with `rate` then


def read(command: str, listings: Listings, listing: Path, line: int) -> tuple[Path, int | None]:
    """The recording and the channel, from 0. Raises ValueError if the pipeline does more than convert it."""
    pipeline = _Pipeline()
    for program, *arguments in _stages(command):
        _read_stage(Path(program).stem, iter(arguments), pipeline)
    if len(pipeline.files) != 1:
        raise _refusal("does not read exactly one file")
    if any(pipeline.channels[1:]):
        raise _refusal("chooses a channel twice")
    audio = listings.listed_audio(pipeline.files[0], listing)
    if any(assumed != (given or sample_rate(audio)) for assumed, given in pipeline.assumed_rates):
        raise _refusal("plays the file at another sample rate")
    if neutral := [effect for effect in pipeline.effects if effect in _NEUTRAL]:
        note("ignored", listing, f"{quoted(neutral)} is not applied, and need not be.", line)
    if colouring := [effect for effect in pipeline.effects if effect not in _NEUTRAL]:
        message = (
            f"commands are never run, so the file is read without {quoted(colouring)}. The times are the "
            "same. If the effect is needed, name the command's result instead."
        )
        note("ignored", listing, message, line, matters=True)
    return audio, next(iter(pipeline.channels), None)


def _refusal(cause: str) -> ValueError:
    return ValueError(f"commands are never run, and this one {cause}. Name its result instead.")


def _stages(command: str) -> list[list[str]]:
    words = shlex.shlex(_SILENCED_ERRORS.sub("", command), posix=True, punctuation_chars="|")
    words.whitespace_split, words.commenters = True, ""
    stages: list[list[str]] = [[]]
    try:
        for word in words:
            if word == "|":
                stages.append([])
            else:
                stages[-1].append(word)
    except ValueError:
        raise _refusal("has an open quotation") from None
    return list(filter(None, stages))


def _read_stage(program: str, words: Iterator[str], pipeline: _Pipeline) -> None:
    if program not in _FORMAT_OPTIONS:
        raise _refusal(f'needs the program "{program}"')
    flags, options = _FORMAT_OPTIONS[program]
    places = 0  # the input, and then the output
    for word in words:
        if word and re.fullmatch(options, word):
            next(words, None)
        elif (word and re.fullmatch(flags, word)) or (program, word) == ("ffmpeg", "-i"):
            continue
        elif program in ("sox", "ffmpeg") and (option := _RATE_OPTION.fullmatch(word)):
            rate = _hertz(option[1] or next(words, ""))
            if places:
                pipeline.rate = rate
            else:
                pipeline.assumed_rates.append((rate, pipeline.rate))
        elif (program, word) == ("sph2pipe", "-c"):
            pipeline.channels.append(_channel(next(words, ""), word))
        elif program == "ffmpeg" and word in ("-af", "-filter:a", "-map_channel", "-map"):
            _read_filters(word, next(words, ""), pipeline)
        elif word.startswith("-") and not _PIPE.fullmatch(word):
            raise _refusal(f'has "{word}", which may change the times or the sound')
        else:
            places += 1
            pipeline.files += [] if _PIPE.fullmatch(word) else [word]
            if program == "sox" and places == 2:
                _read_sox_effects(words, pipeline)


def _read_sox_effects(words: Iterator[str], pipeline: _Pipeline) -> None:
    effects: list[list[str]] = []
    for word in words:
        if effects and _SOX_ARGUMENT.fullmatch(word):
            effects[-1].append(word)
        else:
            effects.append([word])
    for name, *arguments in effects:
        if name != "remix":
            _add_effect(name, pipeline)
        elif arguments not in (["-"], ["1,2"], ["1-2"]):  # which mix the channels, as we do
            pipeline.channels.append(_channel(" ".join(arguments), name))
        if name == "rate" and arguments:
            pipeline.rate = _hertz(arguments[-1])


def _read_filters(option: str, value: str, pipeline: _Pipeline) -> None:
    for effect in value.split(","):
        if chosen := _FFMPEG_CHANNEL.fullmatch(effect.replace(" ", "")):
            pipeline.channels.append(int(chosen[1] or chosen[2] or "LR".index(chosen[3])))
        elif not option.startswith("-map"):
            _add_effect(effect.partition("=")[0].strip(), pipeline)
        elif (option, value) not in (("-map", "0:a"), ("-map", "0:a:0")):
            raise _refusal(f'has "{option} {value}", which chooses among streams')


def _add_effect(name: str, pipeline: _Pipeline) -> None:
    if name not in _NEUTRAL | _COLOURING:
        raise _refusal(f'has "{name}", which may change the times or the sound')
    pipeline.effects.append(name)


def _channel(number: str, option: str) -> int:
    if not (number.isdecimal() and int(number)):
        raise _refusal(f'has "{option} {number}", which is not one channel')
    return int(number) - 1


def _hertz(text: str) -> float:
    if not (rate := re.fullmatch(r"(\d+(?:\.\d+)?)(k?)", text)):
        raise _refusal(f'has "{text}" for a sample rate')
    return float(rate[1]) * (1000 if rate[2] else 1)
