"""What is wrong with a corpus, found before training. Nothing is repaired here."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from tiedstate.base.notes import Note, Remark, recording, summary
from tiedstate.base.progress import track
from tiedstate.base.threads import parallel_map
from tiedstate.corpus.audio import AudioError, note_remarks, open_audio
from tiedstate.corpus.utterance import Corpus, Seconds, Utterance
from tiedstate.lexicon.accounting import noted_tokens
from tiedstate.lexicon.letters import letters
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.text import Token, Vocabulary

_VERSION = 2
_MIN_PHONE_SECONDS: Seconds = 0.03  # three states of a frame each
_SILENT_RANGE = 8 / 32768
_CLIPPING_LEVEL = 0.98  # which μ-law's loudest code just reaches
_MAX_CLIPPED_FRACTION = 0.001
_LINES_PER_KIND = 10
_LISTED_WORDS = 20
_LISTED_NOTES = 40

_TITLES = {
    "skipped": "Entries that could not be paired or read",
    "unreadable": "Unreadable audio",
    "silent": "Silent audio",
    "too_short": "Audio too short",
    "no_transcript": "Audio with no transcript",
    "empty_transcript": "Empty transcripts",
    "clipped": "Clipped audio",
}
_HARMLESS_KINDS = frozenset({"clipped"})


@dataclass(frozen=True)
class Problem:
    """`message` names the file, the cause and the cure."""

    kind: str
    id: str
    message: str


@dataclass(frozen=True)
class CorpusReport:
    """What checking a corpus found.

    Attributes:
        usable: the utterances that training can use.
        seconds: of all readable audio.
        sample_rates: the number of utterances at each rate.
        unknown_words: the count of each word that the lexicon lacks, commonest first.
        notes: what the readers used, ignored and guessed.
    """

    utterances: int
    usable: int
    speakers: int
    seconds: Seconds
    words: int
    sample_rates: dict[int, int]
    unknown_words: dict[str, int]
    problems: tuple[Problem, ...]
    notes: tuple[Note, ...] = ()

    def to_json(self) -> dict[str, object]:
        return {
            "version": _VERSION,
            **dataclasses.asdict(self),
            "hours": self.seconds / 3600,
            "sample_rates": {str(rate): count for rate, count in self.sample_rates.items()},
            "problems": [dataclasses.asdict(problem) for problem in self.problems],
            "notes": [{**dataclasses.asdict(note), "path": str(note.path)} for note in self.notes],
        }

    @property
    def is_clean(self) -> bool:
        return not (self.problems or self.unknown_words or any(note.matters for note in self.notes))

    def with_notes(self, notes: Iterable[Note]) -> "CorpusReport":
        """A copy that also has the notes made while the corpus and the lexicon were read."""
        return dataclasses.replace(self, notes=tuple(dict.fromkeys([*notes, *self.notes])))

    def lines(self, verdict: bool = True) -> list[str]:
        """The report for reading. Long lists are cut short; `to_json` has them whole.

        Args:
            verdict: whether a clean report ends by saying so.
        """
        rates = ", ".join(f"{rate} Hz ({count:,})" for rate, count in self.sample_rates.items())
        return [
            f"Utterances: {self.utterances:,}, of which {self.usable:,} can be trained on",
            f"Speakers: {self.speakers:,}",
            f"Audio: {self.seconds / 3600:.2f} hours ({self.seconds:,.0f} s)",
            f"Sample rates: {rates or 'none'}",
            f"Words: {self.words:,}",
            *self._note_lines("How the files were read", matters=False),
            *self._note_lines("What may have been misread", matters=True),
            *self._unknown_word_lines(),
            *self._problem_lines(),
            *(["", "No problems found."] if verdict and self.is_clean else []),
        ]

    def _note_lines(self, title: str, matters: bool) -> Iterator[str]:
        if lines := list(summary(note for note in self.notes if note.matters == matters)):
            yield from ("", f"{title}:", *_shortened(lines, _LISTED_NOTES))

    def _unknown_word_lines(self) -> Iterator[str]:
        if not self.unknown_words:
            return
        total = sum(self.unknown_words.values())
        yield ""
        yield f"Words not in the lexicon: {len(self.unknown_words):,} ({total / self.words:.1%} of the text)"
        counts = [f"{count:>6,}  {word}" for word, count in self.unknown_words.items()]
        yield from _shortened(counts, _LISTED_WORDS)
        yield "  Correct their spelling, or add them to the lexicon."

    def _problem_lines(self) -> Iterator[str]:
        for kind, title in _TITLES.items():
            if messages := [
                f"{problem.id}: {problem.message}" for problem in self.problems if problem.kind == kind
            ]:
                yield from ("", f"{title}: {len(messages):,}", *_shortened(messages, _LINES_PER_KIND))


def _shortened(lines: list[str], count: int) -> Iterator[str]:
    yield from (f"  {line}" for line in lines[:count])
    if len(lines) > count:
        yield f"  ... and {len(lines) - count:,} more"


@dataclass(frozen=True)
class _AudioStats:
    seconds: Seconds
    sample_rate: int
    range: float
    clipped_fraction: float
    remarks: list[Remark]


def check_corpus(corpus: Corpus, lexicon: Lexicon | None) -> CorpusReport:
    """Read every recording and transcript. With no lexicon, no word counts as unknown."""
    with recording() as notes:
        return _report(corpus, lexicon).with_notes(notes)


def _report(corpus: Corpus, lexicon: Lexicon | None) -> CorpusReport:
    problems = [Problem("skipped", skip.id, skip.reason) for skip in corpus.skipped]
    unknown: Counter[str] = Counter()
    no_words = Vocabulary(())
    readable, words, usable = [], 0, 0
    measured = track(parallel_map(_measure, corpus.utterances), "Checking", len(corpus.utterances))
    for utterance, stats in zip(corpus.utterances, measured, strict=True):
        tokens = noted_tokens(utterance, lexicon) if lexicon else no_words.tokens(utterance.text or "")
        spoken = [token for token in tokens if not token.is_noise]
        words += len(spoken)
        unknown.update(token.word for token in spoken if lexicon and not token.known)
        found = dict(_transcript_problems(utterance, tokens))
        if isinstance(stats, str):
            found["unreadable"] = stats
        else:
            readable.append(stats)
            note_remarks(utterance.audio, stats.remarks)
            found.update(_audio_problems(stats, sum(_min_phones(token, lexicon) for token in tokens)))
        usable += found.keys() <= _HARMLESS_KINDS
        problems += [
            Problem(kind, utterance.id, f"{utterance.audio}: {text}") for kind, text in found.items()
        ]
    return CorpusReport(
        utterances=len(corpus.utterances) + len(corpus.skipped),
        usable=usable,
        speakers=len({utterance.speaker for utterance in corpus.utterances}),
        seconds=sum(stats.seconds for stats in readable),
        words=words,
        sample_rates=dict(Counter(stats.sample_rate for stats in readable).most_common()),
        unknown_words=dict(unknown.most_common()),
        problems=tuple(problems),
    )


def _measure(utterance: Utterance) -> _AudioStats | str:
    """Measurements of the audio, or why it cannot be read."""
    samples, clipped, lowest, highest = 0, 0, np.inf, -np.inf
    try:
        with open_audio(utterance) as audio:
            for block in audio.blocks:
                samples += len(block)
                lowest, highest = min(lowest, float(block.min())), max(highest, float(block.max()))
                clipped += int(np.count_nonzero(np.abs(block) >= _CLIPPING_LEVEL))
    except AudioError as error:
        return str(error)
    return _AudioStats(
        samples / audio.sample_rate,
        audio.sample_rate,
        highest - lowest,
        clipped / max(samples, 1),
        audio.remarks,
    )


def _min_phones(token: Token, lexicon: Lexicon | None) -> int:
    if lexicon is None and not token.is_noise:
        return len(letters(token.word))
    variants = lexicon.pronunciations(token.word) if lexicon else ()
    return min((len(variant.phones) for variant in variants), default=1)


def _transcript_problems(utterance: Utterance, tokens: list[Token]) -> Iterator[tuple[str, str]]:
    if utterance.text is None:
        yield "no_transcript", "it can only be decoded. Write its words in a .txt file of the same name."
    elif not tokens:
        yield "empty_transcript", "the transcript has no words. Write them in, or remove the utterance."


def _audio_problems(stats: _AudioStats, phones: int) -> Iterator[tuple[str, str]]:
    needed = max(phones, 1) * _MIN_PHONE_SECONDS
    if stats.seconds < needed:
        yield (
            "too_short",
            f"it lasts {stats.seconds:.2f} s, and its words need at least {needed:.2f} s. "
            "Check that the transcript belongs to this audio.",
        )
    elif stats.range < _SILENT_RANGE:
        yield "silent", "nothing can be measured. Check the channel, and export the file again."
    if stats.clipped_fraction > _MAX_CLIPPED_FRACTION:
        yield (
            "clipped",
            f"{stats.clipped_fraction:.1%} of the samples are at full scale. It is used as it is; "
            "a copy at a lower level will do better.",
        )
