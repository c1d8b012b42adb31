import random
import re
import shutil
import subprocess

import jiwer
import pytest

from tiedstate.scoring.errors import ErrorCounts, align_words, count_errors
from tiedstate.scoring.results import ScoredUtterance, write_results


def random_pairs(count, longest, seed=0):
    """Few distinct words, so that equally cheap alignments abound."""
    generator = random.Random(seed)
    return [
        tuple(tuple(generator.choices("ABCDE", k=generator.randint(0, longest))) for _ in range(2))
        for _ in range(count)
    ]


def cost(counts):
    return 4 * counts.substitutions + 3 * (counts.deletions + counts.insertions)


def test_counts_add_and_give_a_percentage():
    total = count_errors(["A", "B", "C"], ["A", "X", "C", "D"]) + count_errors(["A"], [])
    assert total == ErrorCounts(words=4, substitutions=1, deletions=1, insertions=1)
    assert total.wer == 75


def test_empty_sides_are_all_insertions_or_nothing():
    assert count_errors([], ["A", "B"]) == ErrorCounts(insertions=2)
    assert count_errors([], []).wer == 0


def test_letter_case_is_no_error():
    assert count_errors(["Été", "a"], ["ÉTÉ", "A"]).errors == 0
    assert align_words(["Été"], ["ÉTÉ"])[0].correct


def test_a_string_is_not_scored_by_its_letters():
    with pytest.raises(TypeError, match="split"):
        count_errors("A CAT", "A HAT")


def test_alignment_keeps_every_word_and_agrees_with_the_counts():
    for reference, hypothesis in random_pairs(200, 12) + random_pairs(3, 1500):
        pairs = align_words(reference, hypothesis)
        assert tuple(pair.reference for pair in pairs if pair.reference) == reference
        assert tuple(pair.hypothesis for pair in pairs if pair.hypothesis) == hypothesis
        assert sum(not pair.correct for pair in pairs) == count_errors(reference, hypothesis).errors


def test_alignment_is_no_dearer_than_jiwers_and_has_no_fewer_errors():
    for reference, hypothesis in random_pairs(300, 12):
        if reference:
            found = jiwer.process_words(" ".join(reference), " ".join(hypothesis))
            theirs = ErrorCounts(len(reference), found.substitutions, found.deletions, found.insertions)
            ours = count_errors(reference, hypothesis)
            assert cost(ours) <= cost(theirs)
            assert ours.errors >= theirs.errors


def test_long_transcript_has_jiwers_error_rate():
    generator = random.Random(1)
    reference = [f"W{generator.randrange(2000)}" for _ in range(10_000)]
    hypothesis = [
        heard
        for word in reference
        for heard in generator.choices([[word], [], ["X"], [word, "Y"]], weights=[90, 3, 4, 3])[0]
    ]
    expected = 100 * jiwer.wer(" ".join(reference), " ".join(hypothesis))
    assert count_errors(reference, hypothesis).wer == pytest.approx(expected)


@pytest.mark.skipif(not shutil.which("sctk"), reason="NIST's sctk is not installed")
def test_counts_equal_sclites_on_our_own_files(tmp_path):
    pairs = random_pairs(1500, 14) + random_pairs(2, 1300, seed=5)
    results = [ScoredUtterance(f"s-{number:04} (2)", "s", *pair) for number, pair in enumerate(pairs)]
    write_results(results, tmp_path)
    command = "sctk sclite -r ref.trn trn -h hyp.trn trn -i rm -o pralign stdout"
    output = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    theirs = [tuple(map(int, row)) for row in re.findall(r"#I\) \d+ (\d+) (\d+) (\d+)", output)]
    assert theirs == [(r.counts.substitutions, r.counts.deletions, r.counts.insertions) for r in results]
