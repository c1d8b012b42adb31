import logging

import pytest
import torch

from tests.tying.made_up import PHONES, random_stats
from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.model.forest import Axis
from tiedstate.tying.arpabet import is_arpabet
from tiedstate.tying.questions import build_questions
from tiedstate.tying.tree import TreeTying

IPA = ("SIL", "GBG", "a", "i", "m", "n", "ʃ", "t")
STRESSED = ("SIL", "GBG", "aa0", "aa1", "iy1", "m", "n", "s")


def asked(source, phones=PHONES, **settings):
    """The phones that answer yes, by question."""
    questions = build_questions(source, random_stats(0, phones=phones, **settings), {Axis.LEFT, Axis.RIGHT})
    return {
        name: (Axis(int(axis)), {phone for phone, member in zip(phones, members, strict=True) if member})
        for name, axis, members in zip(questions.names, questions.axes, questions.members, strict=True)
    }


def written(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "questions"
    path.write_bytes(text.encode(encoding))
    return path


def test_arpabet_classes_take_stress_digits_and_lower_case():
    questions = asked("auto", STRESSED)
    assert questions["L_Vowel"] == (Axis.LEFT, {"aa0", "aa1", "iy1"})
    assert questions["R_PrimaryStress"] == (Axis.RIGHT, {"aa1", "iy1"})
    assert (Axis.LEFT, {"aa0", "aa1"}) in questions.values()
    assert all((Axis.RIGHT, {phone}) in questions.values() for phone in STRESSED)


def test_other_alphabets_are_not_taken_for_arpabet():
    assert is_arpabet(PHONES)
    assert not is_arpabet(IPA)
    with pytest.raises(InputError, match="needs ARPAbet"):
        asked("arpabet", IPA)


def test_clustering_finds_classes_of_phones_that_sound_alike():
    means = torch.tensor([-9, 0, 0, 6, 12, 0, 6, 12])
    questions = asked("auto", IPA, speaking=range(2, 8), means_of=lambda contexts: means[contexts[:, 0]])
    assert all((Axis.LEFT, members) in questions.values() for members in ({"a", "n"}, {"i", "ʃ"}, {"m", "t"}))


def test_both_is_the_union_without_repeats():
    arpabet, clustered, both = (
        [(axis, frozenset(members)) for axis, members in asked(source, speaking=range(2, 8)).values()]
        for source in ("arpabet", "clustered", "both")
    )
    assert set(both) == {*arpabet, *clustered}
    assert len(both) == len(set(both)) > len(arpabet)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["Nasal: [M, N]\n", "# ours\r\n\r\nNasal: m n\r\n", "Nasal:\n  - M\n  - N"])
def test_a_yaml_class_is_asked_of_both_sides(tmp_path, text, encoding):
    questions = asked(written(tmp_path, text, encoding))
    assert questions == {"L_Nasal": (Axis.LEFT, {"M", "N"}), "R_Nasal": (Axis.RIGHT, {"M", "N"})}


def test_htk_questions_keep_their_side(tmp_path, caplog):
    script = 'RO 100 stats\r\nQS "L_Nasal" { m-*,"n-*",\r\n ng-* }\r\nqs \'R_Low\' {*+aa,*+sp}\r\nTR 2\r\n'
    with caplog.at_level(logging.WARNING):
        questions = asked(written(tmp_path, script), STRESSED)
    assert questions == {"L_Nasal": (Axis.LEFT, {"m", "n"}), "R_Low": (Axis.RIGHT, {"aa0", "aa1", "SIL"})}
    assert "lacks: ng" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no questions"),
        ("Nasal: [M, N]\nStop:\n", 'line 2: "Stop" has no list'),
        ("Nasal: [M, N]\nStop: [T\n", "line 2: this is not YAML"),
        ("M N\n", "line 1: expected classes"),
        ('QS "A" { M-* }\nQS "B" { M-*\nQS "C" { N-* }', "line 2: this is not a whole question"),
        ('\nQS "A" { M-*,*+N }', 'line 2: "A" must list phones of one side'),
        ("Clicks: [ǃ, ǂ]", "no question names a phone"),
    ],
)
def test_a_broken_file_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        asked(written(tmp_path, text))


@pytest.mark.parametrize("word_position", [False, True])
def test_a_file_with_nothing_to_ask_of_the_context_is_refused(tmp_path, word_position):
    method = TreeTying(questions=written(tmp_path, 'QS "C_Nasal" { *-M+* }'), word_position=word_position)
    with pytest.raises(InputError, match="left or right"):
        method.tie(random_stats(0))


def test_changing_the_file_changes_the_fingerprint(tmp_path):
    method = TreeTying(questions=str(written(tmp_path, "Nasal: [M, N]")))
    before = fingerprint(method)
    written(tmp_path, "Nasal: [M]")
    assert fingerprint(method) != before
