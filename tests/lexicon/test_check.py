import json

import numpy as np
import pytest

from tests.corpus.recordings import voice, write_audio, write_files
from tiedstate.corpus.layouts import read_corpus
from tiedstate.lexicon.check import check_corpus
from tiedstate.lexicon.letters import letter_lexicon

LEXICON = letter_lexicon(["yes", "no"])


def test_every_kind_of_problem_is_found_and_names_its_file(tmp_path):
    for name in ("good", "long", "bare", "blank"):
        write_audio(tmp_path / f"{name}.wav")
    write_audio(tmp_path / "quiet.wav", np.zeros(4000), rate=8000)
    write_audio(tmp_path / "loud.wav", np.clip(20 * voice(), -1, 1))
    texts = {"good": "Yes, zed 42 zed [um]", "long": "yes " * 50, "blank": "...", "lost": "no"}
    texts |= dict.fromkeys(["quiet", "loud", "broken"], "no")
    write_files(
        tmp_path, {"broken.wav": "not audio", **{f"{name}.txt": text for name, text in texts.items()}}
    )

    report = check_corpus(read_corpus(tmp_path), LEXICON)

    assert {problem.id: problem.kind for problem in report.problems} == {
        "lost": "skipped",
        "bare": "no_transcript",
        "blank": "empty_transcript",
        "broken": "unreadable",
        "long": "too_short",
        "loud": "clipped",
        "quiet": "silent",
    }
    assert (report.utterances, report.usable, report.seconds) == (8, 2, pytest.approx(3.0))
    assert list(report.unknown_words.items()) == [("zed", 2), ("42", 1)]
    text = "\n".join(report.lines())
    assert all(f"{tmp_path / problem.id}." in text for problem in report.problems)
    assert 'good.wav: its transcript has "42", for which no reading is known' in text
    assert json.loads(json.dumps(report.to_json()))["sample_rates"] == {"16000": 5, "8000": 1}


@pytest.mark.parametrize("lexicon", [LEXICON, None])
def test_a_clean_corpus_is_called_clean(tmp_path, lexicon):
    write_audio(write_files(tmp_path, {"a.txt": "yes"}) / "a.wav")
    assert check_corpus(read_corpus(tmp_path), lexicon).lines()[-1] == "No problems found."
