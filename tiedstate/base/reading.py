"""The settings that settle what the readers would otherwise guess."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from tiedstate.base.errors import InputError
from tiedstate.base.settings import Settings

SpeakerRule = Literal["auto", "folder", "prefix", "file", "one"] | int
Names = str | int | tuple[str | int, ...]  # one or several; YAML reads a name such as 1 as a number


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Settings):
    """How to read the user's files. A command takes each as a key under `data`.

    Attributes:
        encoding: of the text files that are not UTF-8, by Python's name for it.
        transcripts: the suffix of the transcripts, where a recording has several kinds beside it.
        tiers: the names of the tiers that hold speech. They may have the wildcards * and ?.
        silence_labels: the labels that mark a pause, in place of the usual ones.
        markup: whether lines of plain text begin with speaker labels and time stamps.
        speakers: what names a recording's speaker. A number is that many characters of the file name.
        channel: the one to read, from 1. With "speaker", a recording's speakers have one each, in order.
    """

    encoding: str | None = None
    transcripts: str | None = None
    tiers: Names | None = None
    silence_labels: Names | None = None
    markup: Literal["auto"] | bool = "auto"
    speakers: SpeakerRule = "auto"
    channel: Literal["auto", "mix", "speaker"] | int = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.speakers, int) and self.speakers < 1:
            raise InputError(
                f"data.speakers is {self.speakers}. As a number of characters, make it 1 or more."
            )
        if isinstance(self.channel, int) and self.channel < 1:
            raise InputError(f"data.channel is {self.channel}. Channels count from 1, which is the left.")
        try:
            b"text".decode("utf-8" if self.encoding is None else self.encoding, "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"data.encoding is {self.encoding!r}, which is no encoding. Name one such as gbk, big5, "
                "shift_jis, euc_kr, cp1250 or cp1251."
            ) from None


_DEFAULTS = ReadingOptions()
_in_force = ContextVar("reading options", default=_DEFAULTS)


def reading_options() -> ReadingOptions:
    """Those in force. A new thread starts with the defaults, so ask before starting one."""
    return _in_force.get()


@contextlib.contextmanager
def use_reading_options(options: ReadingOptions | None) -> Iterator[None]:
    """Every file that is read inside the block is read with these. None changes nothing."""
    token = _in_force.set(options or reading_options())
    try:
        yield
    finally:
        _in_force.reset(token)


def as_names(given: Names) -> tuple[str, ...]:
    return tuple(map(str, given if isinstance(given, tuple | list) else [given]))
