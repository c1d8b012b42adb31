"""Text that is not UTF-8: read as `data.encoding` says, or as Windows-1252 if it looks Western.

A short text fits many old encodings equally well, so no other is guessed.
"""

import codecs
import contextlib
import re
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note
from tiedstate.base.reading import reading_options

ISO_2022_ESCAPE = "\x1b$"  # its bytes are all ASCII

_STRAY = re.compile("[\udc80-\udcff]|\x1b\\$")
_NOT_ASCII = re.compile("[^\0-\x7f]")
_LOWER, _UPPER, _ACCENTED = "a-zß-öø-ÿšœž", "A-ZÀ-ÖØ-ÞŠŒŽŸ", "À-ÖØ-öø-ÿšœžŠŒŽŸ"
_LETTER, _SIGN = f"[{_LOWER}{_UPPER}]", "[‚ƒ†‡ˆ‰˜¢£¤¥¦§¨¬¯±³¶¸¹¼½¾×÷]"
_QUOTES = "«»‹›„“”‘’…–—¿¡"
_NOT_WESTERN = re.compile(
    rf"\ufffd|[{_ACCENTED}]{{4}}|{_LETTER}{_SIGN}|{_SIGN}{_LETTER}|{_LETTER}[¿¡©®°µ]{_LETTER}"
    rf"|[{_LOWER}][À-ÖØ-ÞŠŒŽŸ]|[à-öø-ÿšœž][A-Z]"  # a capital inside a word
    rf"|^(?!.*[a-zA-Z0-9þð]).*[^\0-\x7f{_QUOTES}][^\0-\x7f{_QUOTES}]"  # nothing but accents and signs
)
_WORDS_FOR_A_MISFIT = 4  # a text is not Western if one in so many of its words beyond ASCII cannot be
_FEWEST_DENSE = 5  # characters beyond ASCII; fewer may be half of a Western text
_OFFERED = (
    *("gbk", "big5", "shift_jis", "euc_jp", "euc_kr", "iso2022_jp"),
    *("cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r", "mac_roman"),
)
_CHARACTERS_SHOWN = 12


def wide_encoding(head: bytes) -> str | None:
    """`data.encoding` if it is UTF-16 or UTF-32, and a file that begins so is not UTF-8."""
    encoding = reading_options().encoding
    if not (encoding and codecs.lookup(encoding).name.startswith(("utf-16", "utf-32"))):
        return None
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
    return encoding if "\0" in text or _STRAY.search(text) else None


class LegacyDecoder:
    """Mends the blocks of one file, which were read as UTF-8 with their stray bytes escaped."""

    def __init__(self, path: Path) -> None:
        self._path, self._encoding, self._noted = path, reading_options().encoding, False

    def decoded(self, block: str, first_line: int) -> str:
        if not (stray := _STRAY.search(block)):
            return self._utf8_by_chance(block) or block
        line = first_line + block.count("\n", 0, stray.start())
        if self._encoding:
            self._note_once(f"is not UTF-8, so it is read as {self._encoding}.", line)
            return self._as_given(block, self._encoding, first_line)
        lines = block.split("\n")
        if ISO_2022_ESCAPE in block or not _looks_western(lines):
            raise InputError(
                "is not UTF-8, but in an old encoding that it does not name. Save it as UTF-8, or set "
                f"data.encoding. It reads {_readings(lines[line - first_line])}.",
                self._path,
                line,
            )
        cure = "To be sure, save it as UTF-8, or set data.encoding."
        self._note_once(f"not UTF-8, so read as Windows-1252. {cure}", line, is_guess=True)
        return "\n".join(_line_as(text, "cp1252", "replace") for text in lines)

    def _as_given(self, block: str, encoding: str, first_line: int) -> str:
        """Lines of UTF-8 may be mixed in. With several bytes a character, they cannot be told apart."""
        data = _bytes(block)
        try:
            if len(data.decode(encoding, "replace")) < len(data):
                return data.decode(encoding)
            return "\n".join(_line_as(line, encoding, "strict") for line in block.split("\n"))
        except UnicodeDecodeError as error:
            line = first_line + data.count(b"\n", 0, data.find(error.object) + error.start)
            problem = f"is neither UTF-8 nor {encoding}. Save it as UTF-8, or correct data.encoding."
            raise InputError(problem, self._path, line) from None

    def _utf8_by_chance(self, block: str) -> str | None:
        """A few Chinese or Korean characters can be valid UTF-8, for rare letters below U+0800."""
        if self._encoding and not re.search("[a-zA-Z\u0800-\U0010ffff]", block):
            with contextlib.suppress(UnicodeError):
                text = _bytes(block).decode(self._encoding)
                if len(text) == len(block) and text != block:
                    self._note_once(f"is read as {self._encoding}, though it could be UTF-8.", None)
                    return text
        return None

    def _note_once(self, message: str, line: int | None, is_guess: bool = False) -> None:
        if not self._noted:
            self._noted = True
            note("guessed" if is_guess else "used", self._path, message, line, matters=is_guess)


def _bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _is_legacy(line: str) -> bool:
    """Whether it is so as a whole. Otherwise it is UTF-8, with perhaps a stray byte."""
    return 2 * len(_STRAY.findall(line)) >= len(_NOT_ASCII.findall(line)) > 0


def _line_as(line: str, encoding: str, errors: str) -> str:
    if _is_legacy(line):
        return _bytes(line).decode(encoding, errors)
    return _STRAY.sub(lambda stray: _bytes(stray[0]).decode(encoding, errors), line)


def _looks_western(lines: list[str]) -> bool:
    """Old CJK text often has pairs of bytes that are valid UTF-8, so a line with two strays counts too."""
    old = [line for line in lines if _is_legacy(line) or len(_STRAY.findall(line)) > 1]
    text = _bytes(" ".join(old)).decode("cp1252", "replace")
    words = re.findall(r"[^ \t]+", text)
    beyond_ascii = "".join(_NOT_ASCII.findall(text))
    is_dense = 2 * len(beyond_ascii) >= max(sum(map(len, words)), 2 * _FEWEST_DENSE)
    if is_dense and re.search(f"[^{_LOWER}{_QUOTES}]", beyond_ascii):
        return False
    words = [word for word in words if not word.isascii()]
    misfits = sum(_NOT_WESTERN.search(word) is not None for word in words)
    return not misfits or _WORDS_FOR_A_MISFIT * misfits < len(words)


def _readings(line: str) -> str:
    """The start of a line in each encoding that it fits, for a person to choose from."""
    stray = _STRAY.search(line)
    data = _bytes(line[line.rfind(" ", 0, stray.start() if stray else 0) + 1 :])
    readings: dict[str, str] = {}
    for encoding in _OFFERED:
        with contextlib.suppress(UnicodeError):
            text = " ".join(data.decode(encoding).split())[:_CHARACTERS_SHOWN]
            if text.isprintable():
                readings.setdefault(text, encoding)
    return (
        ", ".join(f'"{text}" as {encoding}' for text, encoding in readings.items()) or "as none that is usual"
    )
