"""When each word and phone was said. Times are seconds from the start of the audio file."""

from dataclasses import dataclass

from tiedstate.corpus.utterance import Seconds


@dataclass(frozen=True, slots=True)
class AlignedPhone:
    phone: str
    start: Seconds
    end: Seconds


@dataclass(frozen=True, slots=True)
class AlignedWord:
    """Attributes:
    word: as the transcript spells it, without the punctuation around it.
    score: by how much the word fits its frames better than any phones would, in log-likelihood a frame.
    """

    word: str
    start: Seconds
    end: Seconds
    score: float
    phones: tuple[AlignedPhone, ...]


@dataclass(frozen=True, slots=True)
class Alignment:
    """Silence is the time between the words.

    Attributes:
        score: that of all frames plus that of the stretch that fits worst. The lower, the more doubtful.
        worst_time: the middle of that stretch.
    """

    words: tuple[AlignedWord, ...]
    score: float
    worst_time: Seconds

    @property
    def phones(self) -> tuple[AlignedPhone, ...]:
        return tuple(phone for word in self.words for phone in word.phones)
