"""Telling the tiers that hold speech from those that translate, gloss or divide it."""

import enum
import fnmatch
import functools
import itertools
import re
import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note, quoted
from tiedstate.base.reading import as_names, reading_options
from tiedstate.corpus.transcripts.silence import spoken_intervals
from tiedstate.corpus.transcripts.tiers import Interval, Tier, is_anonymous
from tiedstate.corpus.utterance import Seconds

MAX_TIERS = 1000  # each is compared with every other

_TERM = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")  # of "freeTranslation@A1"
_TRANSCRIPTION = re.compile(
    r"(utt|utterance|sentence|phrase|text|txt|tx|trs|trn|trans[ck]ript(ion)?|speech|silence|ipu|ort|orth"
    r"|ortho|orthography|orthographic|default)s?"
)
_WORDS = re.compile(r"(word|wrd|token|mot|wort)s?")
_NOT_SPEECH = re.compile(
    r"(phone|phoneme|phn|syllable|syll|note|comment|remark|translation|transl|gloss|gls|morph|morpheme|lemma"
    r"|tobi|accent|intonation|prosody|gesture|gaze|noise|event|topic|misc|kommentar|commentaire|comentario"
    r"|ubersetzung|traduction|traduccion|traducao|traduzione|vertaling|перевод|翻译|翻訳)(e?s)?"
)
_REMARKS = re.compile(r"(error|issue|problem|todo|flag|fehler|bemerkung|erreur|remarque|background)s?")
# These may be the only transcription, or somebody's name.
_RARELY_SPEECH = re.compile(
    r"ref|id|ft[a-z]?|free|lit|trans|tr|g[eln]|mb|ps|pos|nt|tones?|breaks?|segs?|segments?|mau|kan|mas|ipa"
    r"|phon(etic|emic)?|style|en|eng|english|deu|german|fra|french|spa|spanish|rus|russian|chinese"
)
_LONGEST_WORD = 0.8  # in seconds, for the median interval of a tier of words
_SHARED_STARTS = 3  # so many exactly equal times are no chance
_CURE = "If that is wrong, name the tiers that hold speech in data.tiers."


class _Role(enum.IntEnum):
    """What a tier seems to hold. Of two that describe the same speech, the lower is read."""

    TRANSCRIPTION = enum.auto()
    UNKNOWN = enum.auto()
    WORDS = enum.auto()
    RARELY_SPEECH = enum.auto()
    NOT_SPEECH = enum.auto()


def speech_tiers(tiers: Sequence[Tier], path: Path) -> list[Tier]:
    """In the order of the file, with an interval for each utterance."""
    if len(tiers) > MAX_TIERS:
        raise InputError(f"has more than the limit of {MAX_TIERS:,} tiers or speakers. Split it.", path)
    patterns = reading_options().tiers
    is_given = patterns is not None and any(tier.name for tier in tiers)
    if patterns is not None and is_given:
        tiers = _matching(tiers, as_names(patterns), path)
    spoken = [replace(tier, intervals=spoken_intervals(tier, path)) for tier in tiers]
    spoken = [tier for tier in spoken if tier.intervals]
    chosen = spoken if is_given else _guessed(spoken, path)
    if names := [tier.name for tier in chosen if tier.name]:
        note("used", path, f"the speech is that of {quoted(names)}.")
    return list(map(_as_utterances, chosen))


def _matching(tiers: Sequence[Tier], patterns: Sequence[str], path: Path) -> list[Tier]:
    def matches(name: str) -> bool:
        wanted = (unicodedata.normalize("NFC", pattern).casefold() for pattern in patterns)
        return any(fnmatch.fnmatchcase(name.casefold(), pattern.replace("[", "[[]")) for pattern in wanted)

    if not (chosen := [tier for tier in tiers if matches(tier.name)]):
        names = quoted(tier.name for tier in tiers)
        raise InputError(f"has none of the tiers in data.tiers. Add one of its own: {names}.", path)
    if others := [tier.name for tier in tiers if not matches(tier.name)]:
        note("ignored", path, f"data.tiers leaves out {quoted(others)}.")
    return chosen


def _guessed(tiers: Sequence[Tier], path: Path) -> list[Tier]:
    roles, kept = list(map(_role, tiers)), list[int]()
    ranks = [
        (role, tier.root is not None, _extends_a_name(tier, tiers))
        for tier, role in zip(tiers, roles, strict=True)
    ]
    for place in sorted(range(len(tiers)), key=ranks.__getitem__):
        tier, role = tiers[place], roles[place]
        if role is _Role.NOT_SPEECH:
            message = f'the tier "{tier.name}" is not speech, by its name. {_CURE}'
            note("ignored", path, message, matters=not kept or _has_term(tier, _REMARKS))
            continue
        earlier = [tiers[other] for other in kept]
        if source := next((other for other in earlier if _annotates(tier, role, other)), None):
            message = f'the tier "{tier.name}" is left out, as it seems to annotate "{source.name}". {_CURE}'
            note("ignored", path, message, matters=not _has_term(tier, _WORDS))
            continue
        kept.append(place)
        if rival := next((other for other in earlier if _talks_over(tier, other)), None):
            message = f'the tier "{tier.name}" is read as speech, though it has the times of "{rival.name}".'
            note("guessed", path, f"{message} {_CURE}", matters=True)
        elif role is _Role.RARELY_SPEECH and not _has_term(tier, _TRANSCRIPTION):
            note("guessed", path, f'the tier "{tier.name}" is read as speech. {_CURE}', matters=True)
    if unnamed := [
        tiers[place] for place in kept if not _speaker(tiers[place]) and roles[place] is not _Role.UNKNOWN
    ]:
        for tier in (tiers[place] for place in kept if roles[place] is _Role.UNKNOWN and tiers[place].name):
            message = (
                f'the tier "{tier.name}" is read as another speaker, though "{unnamed[0].name}" names none.'
            )
            note("guessed", path, f"{message} {_CURE}", matters=True)
    return [tiers[place] for place in sorted(kept)]


def _role(tier: Tier) -> _Role:
    if any(map(_NOT_SPEECH.fullmatch, _terms(f"{tier.name} {tier.kind}"))) or _has_term(tier, _REMARKS):
        return _Role.NOT_SPEECH
    if _has_term(tier, _WORDS):
        return _Role.WORDS
    if _has_term(tier, _RARELY_SPEECH):
        return _Role.RARELY_SPEECH
    if _is_word_by_word(tier) or not _has_words(tier):
        return _Role.WORDS
    return _Role.TRANSCRIPTION if _has_term(tier, _TRANSCRIPTION) else _Role.UNKNOWN


@functools.lru_cache(maxsize=4 * MAX_TIERS)
def _terms(name: str) -> frozenset[str]:
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))
    return frozenset(term.lower() for term in _TERM.findall(unaccented))


def _has_term(tier: Tier, terms: re.Pattern[str]) -> bool:
    return any(map(terms.fullmatch, _terms(tier.name)))


def _extends_a_name(tier: Tier, others: Sequence[Tier]) -> bool:
    """As "Ann-xyz" does that of "Ann"."""
    terms = _terms(tier.name)
    return any(frozenset() < _terms(other.name) < terms for other in others)


def _has_words(tier: Tier) -> bool:
    return any(interval.text for interval in tier.intervals)


def _is_word_by_word(tier: Tier) -> bool:
    intervals = tier.intervals
    return (
        len(intervals) > 2
        and not any(" " in text or not text for *_, text in intervals)
        and 2 * sum(this.end == following.start for this, following in itertools.pairwise(intervals))
        >= len(intervals) - 1
        and statistics.median(end - start for start, end, _ in intervals) < _LONGEST_WORD
    )


def _annotates(tier: Tier, role: _Role, other: Tier) -> bool:
    """Whether `tier` describes the speech that `other` holds."""
    speaker, other_speaker = _speaker(tier), _speaker(other)
    if (tier.root or tier.name) == (other.root or other.name) and (tier.root or other.root):
        return speaker == other_speaker or not (tier.speaker and other.speaker)
    if 2 * _shared_seconds(tier, other) < _seconds(tier):
        return False
    if _has_term(tier, _WORDS) and _has_term(other, _WORDS):
        return speaker == other_speaker
    if role >= _Role.WORDS or _extends_a_name(tier, [other]) or speaker == other_speaker != "":
        return True
    enough = max(_SHARED_STARTS, min(len(tier.intervals), len(other.intervals)) / 2)
    return _shared_starts(tier, other) >= enough and not _are_two_speakers(tier, other)


def _talks_over(tier: Tier, other: Tier) -> bool:
    """Whether they coincide more than two speakers usually do."""
    shared = _shared_seconds(tier, other)
    if 2 * shared <= _seconds(tier) or _are_two_speakers(tier, other):
        return False
    return 2 * shared > _seconds(other) or _shared_starts(tier, other) > 0


def _are_two_speakers(tier: Tier, other: Tier) -> bool:
    return is_anonymous(_speaker(tier)) and is_anonymous(_speaker(other))


def _seconds(tier: Tier) -> Seconds:
    return sum(end - start for start, end, _ in tier.intervals)


def _shared_seconds(tier: Tier, other: Tier) -> Seconds:
    shared, place, others = 0.0, 0, other.intervals
    for start, end, _ in tier.intervals:
        while place < len(others) and others[place].start < end:
            shared += max(min(end, others[place].end) - max(start, others[place].start), 0.0)
            if others[place].end > end:
                break
            place += 1
    return shared


def _shared_starts(tier: Tier, other: Tier) -> int:
    starts = ({round(interval.start, 3) for interval in one.intervals} for one in (tier, other))
    return len(set.intersection(*starts))


def _speaker(tier: Tier) -> str:
    """A name such as "utterances" says nothing of the speaker, and "Ann - words" names Ann."""
    if tier.speaker == tier.name and _has_term(tier, _WORDS) and " - " in tier.name:
        return tier.name.rpartition(" - ")[0]
    terms = _terms(tier.speaker)
    roles = (_TRANSCRIPTION, _WORDS, _NOT_SPEECH)
    names_a_role = terms and all(any(role.fullmatch(term) for role in roles) for term in terms)
    return "" if names_a_role else tier.speaker


def _as_utterances(tier: Tier) -> Tier:
    """A tier of single words, such as an aligner writes, becomes one utterance."""
    intervals = tier.intervals
    if _has_term(tier, _WORDS) or _is_word_by_word(tier):
        text = " ".join(word.text for word in intervals)
        intervals = [Interval(intervals[0].start, intervals[-1].end, text)]
    return replace(tier, intervals=intervals, speaker=_speaker(tier))
