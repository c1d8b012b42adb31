"""Where a transcript is cut, whatever the lexicon: at spaces, dashes, punctuation and signs."""

import re
from itertools import groupby

from tiedstate.lexicon.spelling import APOSTROPHES, is_letter, is_spoken_sign, trim

TSHEG = "\u0f0b"  # the dot after a Tibetan syllable

_CURRENCY = "[$£€¥₹]"
_CHUNK = re.compile(
    rf"""(?x)(?:
      {_CURRENCY}[\d.,-]*\d[ \u00a0](?i:thousand|[mb]illion|trillion)\b
    | \S
    | (?<=\d)[\u00a0\u2009\u202f](?=\d{{3}}(?!\d))  # between groups of digits
    | (?<={_CURRENCY})(?<!\d.)(?<!\d\s.)[ \u00a0](?=\d)  # after a currency that follows no number
    )+"""
)
_DIGIT = re.compile(r"\d")
_DASH = re.compile(r"[-‐‑]{2,}|[—―⸺⸻﹘]|(?<=[^\W\d])[‒–]|[‒–](?=[^\W\d])")
_INSIDE_WORDS = APOSTROPHES + TSHEG + "·\u00ad\u200c\u200d\u2060"  # middle dot, soft hyphen and the joiners
_SPOKEN_PUNCTUATION = re.compile(
    rf"""(?x)
      (?<=\d)[.,:/⁄．](?=\d)
    | (?<=[\d%])[-‐‑‒–](?={_CURRENCY}?\d)  # a range
    | (?<![^(\[“"'=])[-−](?={_CURRENCY}?\.?\d)  # a minus sign
    | (?<![^-−$(“"])\.(?=\d)
    | \s
    | (?<=\w)\.(?=(?:com|org|net|edu|gov)\b) | (?<=\bwww)\.
    """
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?-\d\d?-\d{4}")
_HYPHEN = re.compile(r"(?<=.)[-‐‑‒–]")


def chunks_of(text: str) -> list[str]:
    """What lies between spaces. The spaces in "$ 5", "$5 million" and "10 000" with a no-break space stay."""
    return _CHUNK.findall(text) if _DIGIT.search(text) else text.split()


def split_at_dashes(chunk: str) -> list[str]:
    """A dash always parts two words, whereas a hyphen may be part of one."""
    return _DASH.split(chunk)


def split_at_punctuation(chunk: str) -> list[str]:
    """Runs of letters, digits and signs, with the punctuation that is read out in a number."""
    spoken = {match.start() for match in _SPOKEN_PUNCTUATION.finditer(chunk)}

    def belongs(place: int) -> bool:
        character = chunk[place]
        return (
            is_letter(character) or is_spoken_sign(character) or character in _INSIDE_WORDS or place in spoken
        )

    runs = (
        "".join(chunk[place] for place in run) for kept, run in groupby(range(len(chunk)), belongs) if kept
    )
    parts = (trim(part, keep="-−.") for run in runs for part in _split_groups(run))
    # Several signs with nothing else, as in "===", are a mark or a rule.
    return [part for part in parts if len(part) == 1 or any(map(is_letter, part))]


def split_at_signs(part: str) -> list[str]:
    return [word for _, run in groupby(part, is_spoken_sign) if (word := trim("".join(run)))]


def _split_groups(run: str) -> list[str]:
    """A telephone number is said with pauses, which fall only between tokens."""
    groups = _HYPHEN.split(run)
    return groups if len(groups) > 2 and not _DATE.fullmatch(run) else [run]
