"""Cutting a text into the words of a lexicon, where spaces do not show them."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

HAN = re.compile("[々〇\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af]")
# Han, Thai, Lao, Tibetan, Burmese, Khmer, the Tai scripts, kana and Yi.
UNSPACED = re.compile(
    f"{HAN.pattern}|[\u0e01-\u0fff\u1000-\u109f\u1780-\u17ff\u1950-\u1aaf\u3041-\u30ff\uff66-\uff9f\ua000-\ua48f]"
)

_NEVER_LAST = "เแโใไເແໂໃໄ\u1039\u17d2"  # vowels that precede their consonant, and signs that stack two
_NEVER_FIRST = "ะาำະາຳーゃゅょャュョァィゥェォ"


def segment(units: Sequence[str], is_word: Callable[[str], bool], longest: int, gap: str = "") -> list[str]:
    """Maximum matching: join the units so that the fewest are outside words, and then into the fewest words.

    A word has at most `longest` units, with `gap` between them. A unit that is in no word stays alone. Ties
    go to the longer last word, as in backward matching, which errs less often than forward.
    """
    costs, starts = [(0, 0)], [0]
    for stop in range(1, len(units) + 1):
        choices = [((costs[stop - 1][0] + 1, costs[stop - 1][1]), stop - 1)]
        choices += [
            ((costs[start][0], costs[start][1] + 1), start)
            for start in range(max(stop - longest, 0), stop)
            if is_word(gap.join(units[start:stop]))
        ]
        cost, start = min(choices)
        costs.append(cost)
        starts.append(start)
    words, stop = [], len(units)
    while stop:
        words.append(gap.join(units[starts[stop] : stop]))
        stop = starts[stop]
    return words[::-1]


def segment_unspaced(text: str, is_word: Callable[[str], bool], longest: int) -> Iterator[str]:
    """The words of a run of characters. What lies between them is cut only where the script changes."""
    pieces = segment(character_clusters(text), is_word, longest)
    for (known, _), run in groupby(pieces, lambda piece: (is_word(piece), bool(UNSPACED.match(piece)))):
        words = list(run)
        yield from words if known else ["".join(words)]


def character_clusters(text: str) -> list[str]:
    """The pieces that no word boundary falls within. A run in a script that has spaces is one."""
    clusters: list[str] = []
    for before, character in zip(f" {text}", text, strict=False):
        belongs = (
            unicodedata.category(character)[0] == "M"
            or character in _NEVER_FIRST
            or before in _NEVER_LAST
            or not (UNSPACED.match(before) or UNSPACED.match(character))
        )
        if belongs and clusters:
            clusters[-1] += character
        else:
            clusters.append(character)
    return clusters
