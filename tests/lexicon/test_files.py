import random

import pytest

from tiedstate.base.errors import InputError
from tiedstate.base.notes import recording
from tiedstate.lexicon.files import cmudict_lexicon, lexicon_key, read_lexicon, write_lexicon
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


WORDS = {"i": "AY", "have": "HH AE V", "waited": "W EY T IH D", "long": "L AO NG", "you": "Y UW"}
EXTRAS = {
    "tag": ["PRON", "AUX", "VERB", "ADV", "PRON"],
    "short_tag": ["N", "V", "V", "A", "N"],
    "count": ["9120", "4410", "37", "615", "1"],
    "gloss": ["first person", "possess", "stayed there", "lengthy", "second person"],
}


def table(form, words=WORDS):
    extras = (dict(zip(EXTRAS, values, strict=True)) for values in zip(*EXTRAS.values(), strict=True))
    return "".join(
        form.format(number=number, word=word, phones=phones, **extra) + "\n"
        for number, ((word, phones), extra) in enumerate(zip(words.items(), extras, strict=False), 1)
    )


def noted(folder, text):
    """Each word's pronunciations as text, and the notes that matter."""
    with recording(logged=False) as notes:
        found = entries(folder, text)
    spelled = {word: " | ".join(" ".join(variant.phones) for variant in own) for word, own in found.items()}
    return spelled, "\n".join(str(note) for note in notes if note.matters)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("{word}\t{phones}\t{tag}", 'column 3, which holds "PRON"'),
        ("{word}\t{phones}\t{short_tag}\t{count}", 'column 4, which holds "9120"'),
        ("{word}\t{phones}\t{gloss}", "column 3"),
        ("{word}\t{tag}\t{phones}", "column 3 is taken for the phones"),
        ("{word}\t{gloss}\t{phones}", "column 3 is taken for the phones"),
        ("{word}\t{count}\t{phones}", "column 2"),
        ("{word}\t1.0\t{phones}\t{tag}", "column 4"),
        ("{word},{phones},{count}", "column 3"),
        ("{word};{phones};{tag}", "column 3"),
        ("{word}|{phones}|{tag}", "column 3"),
        ("{number}\t{word}\t{phones}", "first column"),
        ("{phones}\t{word}", "phones are taken to stand before the words"),
        ("{word} {phones}\t{tag}", "column 3"),
        ("{word} {phones} {count}", "last field"),
        ("{word} {phones} {tag}", "last field"),
        ("{word} {count} {phones}", "column 2"),
    ],
)
def test_an_extra_column_is_no_phone_and_is_named(form, message, tmp_path):
    found, notes = noted(tmp_path, table(form))
    assert found == WORDS
    assert "lexicon.txt" in notes
    assert message in notes


@pytest.mark.parametrize(
    "text",
    [
        "Word\tPOS\tPronunciation\tcount\n" + table("{word}\t{tag}\t{phones}\t{count}"),
        "My lexicon\nid,ipa,headword\n" + table("{number},{phones},{word}"),
        "word\tphones\n" + table("{word}\t0.5\t{phones}").replace("0.5", "1.0"),
        table("{word}\t\t{phones}\t"),
        table("{word}\t[{word}]\t{phones}"),
        table("{word} {phones}").replace(" ", "\t"),
        table("{word} {phones}").replace(" ", "\u00a0"),
        table("{word}\u00a0{phones}"),
        table("{word}\t/{phones}/"),
    ],
)
def test_what_the_file_settles_needs_no_message(text, tmp_path):
    assert noted(tmp_path, text) == (WORDS, "")


def test_named_columns_give_the_probability_and_the_pause(tmp_path):
    text = "word,phones,pause,probability\na,AH,0.25,\na,EY,,0.5\n"
    assert entries(tmp_path, text) == {"a": (said("AH", 1.0, 0.25), said("EY", 0.5))}


def test_tone_numbers_at_the_end_are_phones(tmp_path):
    words = {"妈": "m a 55", "麻": "m a 35", "八": "b a 55", "爸": "b a 51"}
    assert noted(tmp_path, table("{word} {phones}", words)) == (words, "")


@pytest.mark.parametrize("separator", ["\t", ",", ";", "  ", "\t1.0\t"])
def test_a_headword_may_have_spaces(separator, tmp_path):
    words = {"tôi": "AY", "chờ đợi": "W EY T", "lâu": "L AO NG", "vitamin B": "B IY", "vì": "F AO"}
    assert noted(tmp_path, table(f"{{word}}{separator}{{phones}}", words)) == (words, "")


def test_every_headword_may_have_spaces(tmp_path):
    words = {"đi ra": "d i z a", "có lẽ": "k ɔ l ɛ"}
    assert noted(tmp_path, table("{word}\t{phones}", words)) == (words, "")


def test_a_no_break_space_is_part_of_a_headword(tmp_path):
    words = {**WORDS, "10\u00a0000": "T EH N"}
    assert noted(tmp_path, "".join(f"{word} {phones}\n" for word, phones in words.items())) == (words, "")


def test_one_line_may_end_its_headword_with_a_tab(tmp_path):
    text = table("{word} {phones}") + "new york\tN UW Y AO K\nhay 1.0\tHH EY\n"
    assert noted(tmp_path, text) == ({**WORDS, "new york": "N UW Y AO K", "hay": "HH EY"}, "")


def test_a_line_of_a_table_that_has_no_phones_column_is_named(tmp_path):
    _, notes = noted(tmp_path, "My lexicon\t\n" + table("{word}\t{phones}") + "hay HH EY\n")
    assert notes.count("\n") == 0
    assert 'line 1: "lexicon" is taken for the phones of "My"' in notes


def test_a_blank_probability_does_not_shift_the_columns(tmp_path):
    text = "a\t\t0.25\tEY\nbe\t0.5\t0.5\tB IY\ndo\t0.5\t0.5\tD UW\n"
    assert entries(tmp_path, text)["a"] == (said("EY", 1.0, 0.25),)


def test_half_a_headword_among_the_phones_is_named(tmp_path):
    _, notes = noted(tmp_path, table("{word} {phones}") + "new york N UW Y AO K\n")
    assert 'lexicon.txt, line 6: "york" is taken for a phone' in notes


@pytest.mark.parametrize(
    "form",
    [
        "{word}\t{phones}",
        "{word} {phones}",
        "{word}\t/{phones}/",
        "{word},[{phones}]",
        "{word}\t{phones}\t{tag}",
    ],
)
def test_ipa_without_spaces_is_split_into_symbols_with_their_marks(form, tmp_path):
    words = {"waited": "ˈweɪ.tɪd", "chart": "t͡ʃʰɑːt̚", "bon": "bɔ̃", "ma": "ma˥˩", "k'a": "kʼat"}
    found, notes = noted(tmp_path, table(form, words))
    assert list(found.values()) == ["w e ɪ t ɪ d", "t͡ʃʰ ɑː t̚", "b ɔ̃", "m a˥˩", "kʼ a t"]
    assert "lexicon.txt: its phones have no spaces between them" in notes


def test_several_pronunciations_may_stand_between_slashes(tmp_path):
    found, _ = noted(tmp_path, "either\t/ˈiðɚ/, /ˈaɪðɚ/\nlong\t/lɔŋ/\n")
    assert found == {"either": "i ð ɚ | a ɪ ð ɚ", "long": "l ɔ ŋ"}


def test_one_unspaced_line_among_spaced_ones_is_split(tmp_path):
    found, notes = noted(tmp_path, "i aɪ\nhave h æ v\nlong lɔŋ\nyou j u\n")
    assert found == {"i": "aɪ", "have": "h æ v", "long": "l ɔ ŋ", "you": "j u"}
    assert "line 3" in notes


def test_unspaced_phones_of_another_alphabet_are_named(tmp_path):
    _, notes = noted(tmp_path, "have\th{v\nwaited\tweItId\nlong\tlON\n")
    assert "lexicon.txt: its phones have no spaces between them" in notes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y 0.5 1 r\nza 1.0 z a\n", (said("1 r", 0.5), said("z a"))),
        ("y 1 1 r\nza 1 z a\n", (said("1 r"), said("z a"))),
        ("y\t0.5\t1 r\nza\t1.0\t0.25\tz a\n", (said("1 r", 0.5), said("z a", 1.0, 0.25))),
        ("y\t1\nza\t0.5\tz a\n", (said("1"), said("z a", 0.5))),
        ("eu 0.5 2\noeuf 1.0 9 f\n", (said("2", 0.5), said("9 f"))),
        ("y 1 r\nty 0.5 t 1\na a\n", (said("1 r"), said("t 1", 0.5), said("a"))),
    ],
)
def test_a_first_phone_that_looks_like_a_probability_is_a_phone(text, expected, tmp_path):
    assert tuple(variant for (variant,) in entries(tmp_path, text).values()) == expected


def test_a_one_that_may_be_either_is_named(tmp_path):
    assert 'line 1: "1" may be a probability or a phone' in noted(tmp_path, "y 1 r\nza 0.5 z a\nta t a\n")[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A AH\n\nTOMATO\n", 'line 3: "TOMATO" has no phones'),
        ("A 0.5 AH\nB 0.5\n", 'line 2: "B" has no phones'),
        ("A 1.5 AH\n", 'line 1: "1.5" is not a probability'),
        ("A,AH\nB B IY\n", 'line 1: "A,AH" has no phones'),
        ("word,phones,prob\nA,AH,often\n", 'line 2: "often" is not a probability'),
        ("word,phones,note\n,AH,x\n", "line 2: these phones have no word"),
        ("a\tn/a\tEY\nbe\t0.5\tB IY\ndo\t0.5\tD UW\n", 'line 1: "n/a" is not a probability'),
        ("a\t\tDET\nbe\tB IY\tVERB\ndo\tD UW\tVERB\n", 'line 1: "a" has no phones'),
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
            for word in [
                "#",
                ";;;",
                "A(2)",
                "<s>",
                "new york",
                "10\u00a0000",
                "\u3000",
                "\u00a0a",
                "é",
                *map(str, range(50)),
            ]
        }
    )
    write_lexicon(lexicon, tmp_path / "out.txt")
    assert read_lexicon(tmp_path / "out.txt") == lexicon


def test_plain_lines_may_be_added_to_a_written_lexicon(tmp_path):
    write_lexicon(Lexicon({"A": (said("AH", 0.5),)}), tmp_path / "out.txt")
    text = (tmp_path / "out.txt").read_text() + "B B IY\n"
    assert entries(tmp_path, text) == {"A": (said("AH", 0.5),), "B": (said("B IY"),)}


def test_a_written_lexicon_reads_alike_at_once_and_word_by_word(tmp_path):
    lines = ["A\t1.0\t1e-05\tAH", "new york\t0.25\t0.5\tN UW", "A\t0.5\t0.0\tEY", "A\t0.1\t0.5\tAH"]
    text = "\n".join([";;; tiedstate lexicon, version 1", *lines, ""])
    by_word, at_once = entries(tmp_path, text), entries(tmp_path, f"{text}\n")
    assert type(by_word) is not type(at_once)
    assert repr(by_word) == repr(at_once)
    assert by_word == {"A": (said("AH", 1.0, 1e-5), said("EY", 0.5, 0.0)), "new york": (said("N UW", 0.25),)}
    assert by_word.get("B") is None
    assert lexicon_key(Lexicon(by_word)) != lexicon_key(Lexicon(entries(tmp_path, text.replace("EY", "AY"))))
    with pytest.raises(InputError, match=r"line 3.*not a probability"):
        entries(tmp_path, text.replace("0.25", "1.25"))


def test_cmudict_has_39_phones_without_stress():
    assert len(cmudict_lexicon().phones) == 2 + 39
    assert cmudict_lexicon().entries["THE"] == (said("DH AH"), said("DH IY"))


def test_a_written_lexicon_knows_its_phones_and_takes_no_word_or_number_for_one(tmp_path):
    entries = {"new york": (said("N UW", 0.25), said("Y AO")), "<unk>": (said("SPN"),), "a": (said("EY"),)}
    write_lexicon(Lexicon(entries), tmp_path / "out.txt")
    assert read_lexicon(tmp_path / "out.txt").phones == ("SIL", "SPN", "AO", "EY", "N", "UW", "Y")
