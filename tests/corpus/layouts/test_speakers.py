import logging

import pytest

from tests.corpus.recordings import write_files
from tiedstate.base.errors import InputError
from tiedstate.base.notes import recording
from tiedstate.corpus import ReadingOptions, read_corpus


def speakers(folder, names, path="", **options):
    write_files(folder, {f"{name}.wav": "" for name in names.split()})
    corpus = read_corpus(folder / path, ReadingOptions(**options))
    return " ".join(utterance.speaker for utterance in corpus.utterances)


@pytest.mark.parametrize(
    ("names", "path", "expected"),
    [
        ("ana/a ana/b", "", "ana ana"),
        ("ana/a ana/b", "*/*.wav", "ana ana"),
        ("ana/wav/a ana/wav/b", "", "ana ana"),
        ("train/ana/a train/ana/b", "", "ana ana"),
        ("wavs/a wavs/b", "", "a b"),
        ("audio_16k/a audio_16k/b", "", "a b"),
        ("set/set/a set/set/b", "set", "a b"),
        ("ana/a ana/b", "ana", "a b"),
    ],
)
def test_a_single_sub_folder_is_a_speaker_unless_its_name_says_otherwise(tmp_path, names, path, expected):
    assert speakers(tmp_path, names, path) == expected


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("folder", "x x y"),
        ("prefix", "ann bob ann"),
        ("file", "ann_1 bob-1 ann_2"),
        (2, "an bo an"),
        ("one", "speaker speaker speaker"),
    ],
)
def test_a_rule_names_the_speakers(tmp_path, rule, expected):
    assert speakers(tmp_path, "x/ann_1 x/bob-1 y/ann_2", speakers=rule) == expected


@pytest.mark.parametrize(
    ("names", "said", "level"),
    [
        ("ana/a ana/b", "1 speaker, named by the recordings' folders", logging.INFO),
        ("a_1 a_2 b_1 b_2", "2 speakers, named by the file names", logging.INFO),
        ("a b", "2 speakers, one for each recording", logging.INFO),
        ("a b c d e f g h i j", "10 speakers, one for each recording", logging.WARNING),
        ("x/a_1 x/a_2 x/b_1 x/b_2", "is taken as one speaker's folder", logging.WARNING),
    ],
)
def test_the_log_and_the_record_say_how_speakers_were_found(tmp_path, caplog, names, said, level):
    with caplog.at_level(logging.INFO, "tiedstate"), recording() as notes:
        speakers(tmp_path, names)
    assert [record.levelno for record in caplog.records if said in record.getMessage()] == [level]
    assert any(said in note.message for note in notes)


@pytest.mark.parametrize("options", [{"speakers": 0}, {"encoding": "klingon"}, {"encoding": "zip"}])
def test_a_wrong_option_is_refused_by_its_key(options):
    with pytest.raises(InputError, match=f"data.{min(options)}"):
        ReadingOptions(**options)
