import json

import numpy as np
import pytest
from scipy import stats

from tiedstate.base.errors import InputError
from tiedstate.scoring.errors import ErrorCounts
from tiedstate.scoring.results import (
    ScoredUtterance,
    commonest_errors,
    counts_by_speaker,
    read_results,
    summarise,
    write_results,
)

RESULTS = [
    ScoredUtterance("a-1", "a", ("THE", "CAFÉ"), ("A", "CAFÉ")),
    ScoredUtterance("a-2", "a", ("THE", "END"), ("A", "END", "OH")),
    ScoredUtterance("b-1", "b", ("YES",), ()),
    ScoredUtterance("take (2)\n", "c", None, ("HELLO",)),
]


def with_errors(errors, words, speakers):
    return [
        ScoredUtterance(
            f"{n:04}", f"{n % speakers:03}", ("A",) * words, ("B",) * wrong + ("A",) * (words - wrong)
        )
        for n, wrong in enumerate(errors)
    ]


def test_results_survive_their_files(tmp_path):
    write_results(RESULTS, tmp_path)
    assert read_results(tmp_path) == RESULTS
    hypotheses = (tmp_path / "hyp.trn").read_text(encoding="utf-8").splitlines()
    assert hypotheses == ["A CAFÉ (a-1)", "A END OH (a-2)", "(b-1)", "HELLO (take %282%29%0A)"]
    assert (tmp_path / "ref.trn").read_text(encoding="utf-8") == "THE CAFÉ (a-1)\nTHE END (a-2)\nYES (b-1)\n"


def test_untranscribed_audio_has_no_wer_and_leaves_no_old_references(tmp_path):
    write_results(RESULTS, tmp_path)
    write_results(RESULTS[3:], tmp_path)
    assert not (tmp_path / "ref.trn").exists()
    summary = summarise(RESULTS[3:])
    assert (summary["wer"], summary["wer_interval"], summary["words"]) == (None, None, 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format_version": 9}', "version 9"),
        ('{"format_version": 1, "utter', "damaged"),
        ("[]", "damaged"),
        ('{"format_version": 1, "utterances": [{"id": 1, "speaker": "a"}]}', "not text"),
    ],
)
def test_foreign_results_are_refused_by_name(tmp_path, text, cause):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(InputError, match=f"results.json.*{cause}"):
        read_results(tmp_path)


def test_summary_counts_only_transcribed_utterances():
    summary = json.loads(json.dumps(summarise(RESULTS)))
    low, high = summary.pop("wer_interval")
    assert summary.pop("cer") > 0
    assert summary == {"wer": 80, "words": 5, "substitutions": 2, "deletions": 1, "insertions": 1}
    assert low < 80 < high


def test_errors_are_ranked_and_split_by_speaker():
    assert commonest_errors(RESULTS) == [(("THE", "A"), 2), ((None, "OH"), 1), (("YES", None), 1)]
    assert counts_by_speaker(RESULTS) == {"a": ErrorCounts(4, 2, 0, 1), "b": ErrorCounts(1, 0, 1, 0)}


@pytest.mark.parametrize(("speakers", "units"), [(40, 40), (2, 400)])
def test_interval_is_scipys_bootstrap_of_speakers_or_else_of_utterances(speakers, units):
    generator = np.random.default_rng(0)
    errors = generator.binomial(20, np.tile(generator.uniform(0, 0.6, 40), 10))
    rates = 100 * errors.reshape(-1, units).mean(axis=0) / 20
    expected = stats.bootstrap([rates], np.mean, method="percentile", random_state=1).confidence_interval
    results = with_errors(errors, 20, speakers)
    assert summarise(results)["wer_interval"] == pytest.approx(expected, abs=0.3)
    assert summarise(results[::-1]) == summarise(results)


@pytest.mark.parametrize(("errors", "words"), [([0] * 30, 10), ([7], 300)])
def test_interval_is_wilsons_where_resampling_sees_no_spread(errors, words):
    expected = stats.binomtest(sum(errors), 300).proportion_ci(method="wilson")
    interval = summarise(with_errors(errors, words, 15))["wer_interval"]
    assert interval == pytest.approx([100 * expected.low, 100 * expected.high])


def test_interval_covers_a_wer_above_one_hundred():
    low, high = summarise([ScoredUtterance("a", "a", ("A",), ("B", "C", "D"))])["wer_interval"]
    assert low < 300 <= high + 1e-9
