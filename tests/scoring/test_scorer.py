"""One normalisation for both sides, and NIST's markup."""

import itertools
import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.scoring.errors import count_errors
from tiedstate.scoring.readings import Choice, closest_ways
from tiedstate.scoring.results import read_results, summarise, write_results
from tiedstate.scoring.scorer import Scorer

SOUNDS = {
    "A": ["a", "e"],
    "B": ["b"],
    "C": ["c d"],
    "WELL": ["w"],
    "DON'T": ["d"],
    "[noise]": ["SPN"],
    "hl": ["x"],
    "Hl": ["y"],
}
LEXICON = Lexicon(
    {word: tuple(Pronunciation(tuple(one.split())) for one in own) for word, own in SOUNDS.items()}
)


def scored(text, decoded, **options):
    return Scorer(LEXICON, **options).scored(Utterance("s-1", Path("a.wav"), "s", text), decoded.split())


def cost(counts):
    return 4 * counts.substitutions + 3 * (counts.deletions + counts.insertions)


@pytest.mark.parametrize(
    "text", ["A, b!", "a well-known c", "don’t go", "A [noise] B", "a <unk> (b)", "“c” — b…"]
)
def test_a_text_has_no_errors_against_itself(text):
    counts = scored(text, text).counts
    assert (counts.errors, counts.words > 1) == (0, True)


def test_characters_do_not_depend_on_where_words_are_cut():
    summary = summarise([scored("等了很久 了", "等了 很久了")])
    assert (summary["cer"], summarise([scored("well a", "WELL B")])["cer"]) == (0, 20)


def test_case_counts_only_if_it_is_kept_and_is_stored(tmp_path):
    blind, strict = scored("a hl", "A Hl"), scored("a hl", "A Hl", keep_case=True)
    assert (blind.counts.errors, strict.counts.errors) == (0, 1)
    assert Scorer(LEXICON).hidden_by_case(blind) == [("hl", "Hl")]
    write_results([strict, scored("a (b) c", "A C")], tmp_path)
    assert [(one.counts.errors, one.counts.words) for one in read_results(tmp_path)] == [(1, 2), (0, 3)]


def test_an_ignored_segment_is_not_scored():
    assert scored("IGNORE_TIME_SEGMENT_IN_SCORING", "A").reference is None


def test_phones_are_scored_against_the_closest_pronunciation():
    result = scored("a [noise] c", "e c", phones=True)
    assert (result.reference, result.counts.errors) == (("e", "c", "d"), 1)


def test_the_ways_chosen_are_the_cheapest_of_all():
    rng = random.Random(0)

    def words(most):
        return tuple(rng.choices("abc", k=rng.randint(0, most)))

    for _ in range(300):
        ways, decoded = [[words(2) for _ in range(rng.randint(1, 3))] for _ in range(4)], words(7)
        chosen = closest_ways([Choice(tuple(own)) for own in ways], decoded)
        least = min(cost(count_errors(sum(path, ()), decoded)) for path in itertools.product(*ways))
        assert cost(count_errors(sum(chosen, ()), decoded)) == least


@pytest.mark.skipif(not shutil.which("sctk"), reason="NIST's sctk is not installed")
def test_markup_is_read_as_sclite_reads_it(tmp_path):
    pairs = [
        (reference, decoded)
        for reference in ("A (B) C", "(A) (B) C", "A { B / WELL WELL } C", "A { B / @ } C", "{ A / B } (C)")
        for decoded in ("A C", "A B C", "A WELL WELL C", "C", "A WELL C DON'T")
    ]
    for name, texts in zip(("ref", "hyp"), zip(*pairs, strict=True), strict=True):
        (tmp_path / name).write_text(
            "".join(f"{text} (s-{number:03})\n" for number, text in enumerate(texts))
        )
    command = "sctk sclite -r ref trn -h hyp trn -i rm -D -o pralign stdout"
    output = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    theirs = [list(map(int, row)) for row in re.findall(r"#I\) (\d+) (\d+) (\d+) (\d+)", output)]
    ours = [scored(*pair).counts for pair in pairs]
    assert [(one.words, one.errors) for one in ours] == [(sum(row[:3]), sum(row[1:])) for row in theirs]
