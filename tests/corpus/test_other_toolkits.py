"""Files as other toolkits write them give the right result, or a message that names the cause."""

import bz2
import json
import lzma
import re

import pytest

from tests.corpus.recordings import write_files
from tiedstate.base.errors import InputError
from tiedstate.base.notes import recording
from tiedstate.corpus import read_corpus
from tiedstate.features import FrontEnd
from tiedstate.features.extract import extract
from tiedstate.interop import read_slf
from tiedstate.lexicon import read_lexicon
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lm import estimate_kneser_ney, read_arpa
from tiedstate.recognition.language import language_model_in

ARPA = "\\data\\\nngram 1=3\nngram 2=1\n\\1-grams:\n-99 {0} -1\n-0.3 {1}\n-0.3 GO -1\n"
ARPA += "\\2-grams:\n-0.1 {0} GO\n\\end\\\n"


def warnings_of(read, path):
    with recording(logged=False) as notes:
        return read(path), " ".join(note.message for note in notes if note.matters)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("GO G OW #1\nSO S OW #12\n#0 #0", "disambiguation"),
        ("GO GO G_B OW_E\nSO SO S_B OW_E\n<eps> <eps> SIL", "written twice"),
        ("!ENTER sil\nSENT-END sil\nGO G OW\nSO S OW", "symbols"),
        ("GO [went] G OW\nSO [SO] S OW", "output symbols"),
        ("GO 0.00 G OW\nSO 1.00 S OW", 'for "GO", a probability of 0'),
        ("GO 1.0 1.0 G OW\nSO 1.0 0.5 S OW", 'for "GO", a probability of 0'),
    ],
)
def test_a_lexicons_special_symbols_are_no_words_or_phones(tmp_path, text, warning):
    lexicon, said = warnings_of(read_lexicon, write_files(tmp_path, {"dict": text}) / "dict")
    assert {word: own[0].phones for word, own in lexicon.entries.items()} == {
        "GO": ("G", "OW"),
        "SO": ("S", "OW"),
    }
    assert (lexicon.entries["GO"][0].probability > 0, 0 < lexicon.entries["GO"][0].pause < 1) == (True, True)
    assert warning in said


def test_tabs_may_part_the_syllables_of_a_headword(tmp_path):
    lexicon = read_lexicon(write_files(tmp_path, {"dict": "ba\tb a\nba\tmẹ\tb a m e\nmẹ\tm e\n"}) / "dict")
    assert lexicon.entries["ba mẹ"][0].phones == ("b", "a", "m", "e")


@pytest.mark.parametrize(
    ("marks", "compress"), [("!ENTER !EXIT", bz2.compress), ("SENT-START SENT-END", lzma.compress)]
)
def test_other_sentence_marks_and_compressions_give_the_same_model(tmp_path, marks, compress):
    write_files(
        tmp_path,
        {"plain": ARPA.format("<s>", "</s>"), "other": compress(ARPA.format(*marks.split()).encode())},
    )
    assert read_arpa(tmp_path / "other").log_probability(["GO"]) == read_arpa(
        tmp_path / "plain"
    ).log_probability(["GO"])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("#JSGF V1.0;\ngrammar a;\npublic <a> = go;", "JSGF"),
        ("$digit = ONE | TWO;\n( SENT-START $digit SENT-END )", "HTK grammar"),
        (b"Trie Language Model\x03\x00", "Sphinx language model is cut short"),
        (b"\x11\x00\x00\x00Darpa Trigram LM\x00", "sphinx_lm_convert"),
        (b"mmap lm http://kheafield.com/code\x00", "KenLM"),
    ],
)
def test_a_model_of_another_form_is_named(tmp_path, content, name):
    with pytest.raises(InputError, match=name):
        language_model_in(write_files(tmp_path, {"lm": content}) / "lm", Lexicon({}), None)


def test_sentences_may_be_strings():
    assert estimate_kneser_ney(["call home", "call work"], 2).words[2:] == ("call", "home", "work")


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.vtt", "WEBVTT\n\n00:01.000 --> 00:03.000\nNOTE this\n\nNOTE a remark\n", (1, 3, "NOTE this")),
        ("a.csv", "start,duration,text\n1.0,2.0,go\n", (1, 3, "go")),
        ("a.tsv", "Onset (s)\tdur_ms\tText\n1.0\t2000\tgo\n", (1, 3, "go")),
    ],
)
def test_times_and_text_follow_the_formats_rules(tmp_path, name, text, expected):
    [found] = read_corpus(write_files(tmp_path, {"a.wav": "", name: text})).utterances
    assert (found.start, found.end, found.text) == expected


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.lab": "0.6\t0.6\tspeech\n"}, "has no length"),
        ({"a.txt": ";; a comment\na 1 ann 0.3 2.5 <o,f0,female> go\n"}, "STM"),
        ({"words.mlf": "#!MLF!#\n"}, "master label file"),
        ({"wav.scp": "a wav.ark:4\n", "wav.ark": "a RIFF"}, "in archives is not read"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, files, cause):
    try:
        corpus, said = warnings_of(read_corpus, write_files(tmp_path, {"a.wav": "", **files}))
        said += str(extract(corpus, FrontEnd(16_000), None).skipped)
    except InputError as error:
        said = str(error)
    assert re.search(cause, said)


def test_of_a_supervision_in_several_cuts_the_whole_copy_is_read(tmp_path):
    source = {"id": "r", "duration": 9, "sources": [{"type": "file", "channels": [0], "source": "a.wav"}]}
    said = {"id": "s", "recording_id": "r", "text": "go"}
    cuts = [
        {
            "id": f"c{start}",
            "start": start,
            "duration": 3,
            "recording": source,
            "supervisions": [said | times],
        }
        for start, times in ((0, {"start": 2, "duration": 1}), (2, {"start": 0, "duration": 3}))
    ]
    write_files(
        tmp_path,
        {"a.wav": "", "cuts.jsonl": "\n".join(map(json.dumps, cuts)), "audio.jsonl": json.dumps(source)},
    )
    corpus = read_corpus(tmp_path / "cuts.jsonl")
    assert ([(one.start, one.end) for one in corpus.utterances], corpus.skipped) == ([(2, 5)], ())
    assert len(read_corpus(tmp_path / "audio.jsonl").utterances) == 1


def test_pocketsphinxs_nodes_carry_the_start_of_their_word(tmp_path):
    nodes = "I=0 t=0.00 W=!SENT_START\nI=1 t=0.20 W=go\nI=2 t=0.50 W=on\nI=3 t=0.90 W=!SENT_END\n"
    links = "".join(f"J={node} S={node} E={node + 1} a=-1 p=1\n" for node in range(3))
    (tmp_path / "a.slf").write_text(
        f"# Lattice generated by PocketSphinx\nstart=0\nend=3\nN=4 L=3\n{nodes}{links}"
    )
    words = read_slf(tmp_path / "a.slf").best().words
    assert [(word.word, word.start, word.end) for word in words] == [("go", 20, 50), ("on", 50, 90)]


def test_a_reading_is_less_likely_for_each_word_that_it_adds():
    words = ["first", "the", "of", "one", "two", "three"]
    lexicon = Lexicon({word: (Pronunciation((word,)),) for word in words})
    found = {variant.phones: variant.probability for variant in lexicon.pronunciations("1st")}
    assert found["first",] == 1 > found["first", "of"] == found["the", "first"] > found["the", "first", "of"]


@pytest.mark.parametrize("row", ["1   | F | dev | 25.03 | M Reader", '"dev","F","1"', "\x1b[32m1\x1b[0m;F"])
def test_librispeechs_genders_survive_a_spreadsheet(tmp_path, row):
    chapter = {"dev/1/2/1-2-0000.flac": "", "dev/1/2/1-2.trans.txt": "1-2-0000 GO"}
    write_files(tmp_path, {**chapter, "SPEAKERS.TXT": f";ID |SEX\n{row}\n"})
    assert read_corpus(tmp_path / "dev").utterances[0].gender == "f"
