"""The labels with which people and aligners mark pauses."""

import re
from collections.abc import Sequence
from pathlib import Path

from tiedstate.base.notes import note, quoted
from tiedstate.base.reading import as_names, reading_options
from tiedstate.corpus.transcripts.tiers import Interval, Tier

_WORDS = r"silen(?:ce|t|cio|zio)|paus[ea]|pau|stille|blank|empty"
_BRACKETED = rf"[<\[{{(*_#] ?(?:(?:long |short )?(?:{_WORDS})|sil|sp|sl|p:?|eps|no[ _-]?speech) ?[>\]}})*_#]"
_MARK = re.compile(
    rf"(?i)[!*_]?(?:s?sil[sbe]?|sp)\d*|h#|epi|</?s>|{_BRACKETED}|\(\d*\.\d+\)|[^\w&%=$€£§°]+|_+"
)
_ALSO_A_WORD = re.compile(rf"(?i){_WORDS}")
_WITHIN_TEXT = re.compile(rf"(?i)(?<!\S){_BRACKETED}(?!\S)")
_BARE = ("sil", "sp")
_UNTRANSCRIBED = re.compile(r"sounding|ipu_\d+")  # as Praat and SPPAS label the speech that they detect


def is_silence(label: str) -> bool:
    """Whether an interval's whole label can only mean a pause."""
    given = reading_options().silence_labels
    if given is None:
        return _MARK.fullmatch(label) is not None
    return label.casefold() in map(str.casefold, as_names(given))


def without_pause_marks(text: str) -> str:
    """Running text without marks such as <p:>. A bare "sil" is a word unless one stands at each end."""
    if reading_options().silence_labels is not None:
        return " ".join(word for word in text.split() if not is_silence(word))
    words = _WITHIN_TEXT.sub("", text).split()
    if len(words) > 2 and words[0].lower() in _BARE and words[-1].lower() in _BARE:
        words = [word for word in words if word.lower() not in _BARE]
    return " ".join(words)


def spoken_intervals(tier: Tier, path: Path) -> list[Interval]:
    """Those that are no pause. One that marks speech without its words has an empty text."""
    labels = dict.fromkeys(interval.text for interval in tier.intervals)
    pauses = [label for label in labels if is_silence(label) or not without_pause_marks(label)]
    if pauses:
        note("ignored", path, f"the intervals labelled {quoted(pauses)} are pauses.")
    pauses += _doubtful_pauses([label for label in labels if label not in pauses], bool(pauses), path)
    return [
        Interval(start, end, "" if _UNTRANSCRIBED.fullmatch(text) else without_pause_marks(text))
        for start, end, text in tier.intervals
        if text not in pauses
    ]


def _doubtful_pauses(labels: Sequence[str], has_marks: bool, path: Path) -> list[str]:
    """A bare "silence" is a pause between sentences, but may be a word between other words."""
    doubtful = list(filter(_ALSO_A_WORD.fullmatch, labels))
    if not doubtful or reading_options().silence_labels is not None:
        return []
    others = [label for label in labels if label not in doubtful]
    if others and all(map(_UNTRANSCRIBED.fullmatch, others)):
        return doubtful
    are_words = not any(" " in label for label in others) and (has_marks or not others)
    message = f"the intervals labelled {quoted(doubtful)} are taken as {'words' if are_words else 'pauses'}."
    note(
        "guessed",
        path,
        f"{message} To be sure, list the pauses' labels in data.silence_labels.",
        matters=True,
    )
    return [] if are_words else doubtful
