import random

import pytest

from tiedstate.base.errors import InputError
from tiedstate.lexicon.files import cmudict_lexicon, read_lexicon, write_lexicon
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation


def entries(folder, text):
    (folder / "lexicon.txt").write_text(text, encoding="utf-8")
    return read_lexicon(folder / "lexicon.txt").entries


def said(phones, *numbers):
    return Pronunciation(tuple(phones.split()), *numbers)


def test_cmudict_form_has_comments_and_numbered_variants(tmp_path):
    text = ";;; a comment\nA  AH0\nA(1)  EY1\nA(2) AH0\n#SIGN  S AY1 N # abbrev\n"
    assert entries(tmp_path, text) == {"A": (said("AH0"), said("EY1")), "#SIGN": (said("S AY1 N"),)}


def test_kaldi_form_has_probabilities_and_its_own_silence_and_garbage(tmp_path):
    text = "!SIL 1.0 sil\n<unk> 1 spn\n[noise] 1.0 nsn\nthe 1 dh ah\nthe 2.5e-1 dh iy\n"
    assert entries(tmp_path, text) == {
        "<unk>": (said("SPN"),),
        "[noise]": (said("SPN"),),
        "the": (said("dh ah"), said("dh iy", 0.25)),
    }


def test_htk_form_has_output_symbols_and_short_pauses(tmp_path):
    text = "SENT-END [] sil\nCALL [call] 0.8 k ao l sp\nCALL [call] 0.2 k ao l sil\n\\'EM ax m sp\n"
    assert entries(tmp_path, text) == {"CALL": (said("k ao l", 0.8),), "'EM": (said("ax m"),)}


def test_aligner_form_has_four_numbers_and_ipa(tmp_path):
    text = "chat\t0.99\t0.14\t1.2\t1.08\ttʃ æ t̚\nan\tɑ̃\n"
    assert entries(tmp_path, text) == {"chat": (said("tʃ æ t̚", 0.99, 0.14),), "an": (said("ɑ̃"),)}


@pytest.mark.parametrize(
    "text",
    [
        "it's,IH T S\nA,AH\n",
        "Word;Pronunciation\nit's;IH T S\n;\nA;AH\n",
        '"it\'s"\t"IH T S"\n"A"\t"AH"\n',
        "word\tphones\nit's\tIH T S\nA\tAH\n",
        "it's,IH,T,S\nA,AH,,\n",
        "it's;1,0;IH T S\nA;1,0;AH\n",
    ],
)
def test_a_spreadsheet_is_read_as_its_cells(text, tmp_path):
    assert entries(tmp_path, text) == {"it's": (said("IH T S"),), "A": (said("AH"),)}


def test_a_quote_that_opens_no_cell_is_text(tmp_path):
    text = '"QUOTE,K W OW T\n"A"S,EY Z\ncat,"k { t\nB, "B IY"\n'
    assert entries(tmp_path, text) == {
        '"QUOTE': (said("K W OW T"),),
        '"A"S': (said("EY Z"),),
        "cat": (said('"k { t'),),  # X-SAMPA's stress mark
        "B": (said("B IY"),),
    }


def test_punctuation_among_words_is_no_spreadsheet(tmp_path):
    assert list(entries(tmp_path, ',COMMA K AA\n"QUOTE"\tK W\n;SEMI S EH\n')) == [
        ",COMMA",
        '"QUOTE"',
        ";SEMI",
    ]


def test_sampa_digits_are_phones(tmp_path):
    assert entries(tmp_path, "oeuf 9 f\ny 1 r\n") == {"oeuf": (said("9 f"),), "y": (said("1 r"),)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A AH\n\nTOMATO\n", 'line 3: "TOMATO" has no phones'),
        ("A 0.5 AH\nB 0.5\n", 'line 2: "B" has no phones'),
        ("A 1.5 AH\n", 'line 1: "1.5" is not a probability'),
        ("A,AH\nB B IY\n", 'line 1: "A,AH" has no phones'),
        (";;; nothing\n", "holds no words"),
        (";;; tiedstate lexicon, version 2\n", "version 2"),
    ],
)
def test_a_broken_lexicon_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"lexicon.txt.*{message}"):
        entries(tmp_path, text)


def test_a_written_lexicon_reads_back_exactly(tmp_path):
    rng = random.Random(0)
    phones = ["1", "0.5", "sp", "SIL", "#", "[]", "tʃ", "+", "spn", "r\\"]
    lexicon = Lexicon(
        {
            word: (Pronunciation(tuple(rng.choices(phones, k=4)), rng.random() ** 30, rng.random()),)
            for word in ["#", ";;;", "A(2)", "<s>", "new york", "é", *map(str, range(50))]
        }
    )
    write_lexicon(lexicon, tmp_path / "out.txt")
    assert read_lexicon(tmp_path / "out.txt") == lexicon


def test_plain_lines_may_be_added_to_a_written_lexicon(tmp_path):
    write_lexicon(Lexicon({"A": (said("AH", 0.5),)}), tmp_path / "out.txt")
    text = (tmp_path / "out.txt").read_text() + "B B IY\n"
    assert entries(tmp_path, text) == {"A": (said("AH", 0.5),), "B": (said("B IY"),)}


def test_cmudict_has_39_phones_without_stress():
    assert len(cmudict_lexicon().phones) == 2 + 39
    assert cmudict_lexicon().entries["THE"] == (said("DH AH"), said("DH IY"))
