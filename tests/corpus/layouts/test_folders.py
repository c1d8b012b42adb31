import os
import re
import unicodedata
from pathlib import Path

import pytest

from tests.corpus.recordings import summary, write_files
from tiedstate.base.errors import InputError
from tiedstate.base.notes import recording
from tiedstate.corpus.layouts import ReadingOptions, read_corpus


def read(folder, files, path=""):
    return read_corpus(write_files(folder, files) / path)


def test_transcripts_pair_with_recordings_and_folders_are_speakers(tmp_path):
    files = {
        "ann/x.wav": "",
        "ann/x.txt": "one\r\ntwo\r\n",
        "bob/y.WAV": "",
        "bob/Y.LAB": "é".encode("utf-16"),
    }
    files |= {
        "bob/z.flac": "",
        "bob/._y.WAV": "",
        ".DS_Store": "",
        "__MACOSX/ann/x.wav": "",
        "README.txt": "",
    }
    corpus = read(tmp_path, files)
    assert summary(corpus) == [("x", "ann", "one two"), ("y", "bob", "é"), ("z", "bob", None)]
    assert corpus.skipped == ()


def test_equal_file_names_get_distinct_ids(tmp_path):
    corpus = read(tmp_path, dict.fromkeys(["a/01.wav", "b/01.wav", "b/01.flac"], ""))
    assert [utterance.id for utterance in corpus.utterances] == ["a/01", "b/01.flac", "b/01.wav"]


def test_spaces_accents_commas_and_brackets_work_in_paths(tmp_path):
    name = "café, [v1.2] (b)"
    files = {f"{name}/{unicodedata.normalize('NFD', name)}.wav": "", f"{name}/{name}.txt": "oui"}
    assert (
        summary(read(tmp_path, files, name))
        == summary(read(tmp_path, {}, f"{name}/*.wav"))
        == [(name, name, "oui")]
    )


def test_a_name_that_is_not_utf8_gets_a_printable_id(tmp_path):
    assert read(tmp_path, {os.fsdecode(b"caf\xe9.wav"): ""}).utterances[0].id == "caf\\xe9"


@pytest.mark.parametrize(
    ("names", "speakers"),
    [("ann_1 ann_2 bob-1 bob-2", "ann ann bob bob"), ("utt_1 utt_2 utt_3", "utt_1 utt_2 utt_3")],
)
def test_in_one_folder_prefixes_are_speakers_if_they_form_groups(tmp_path, names, speakers):
    corpus = read(tmp_path, {f"wav/{name}.wav": "" for name in names.split()})
    assert [utterance.speaker for utterance in corpus.utterances] == speakers.split()


def test_a_transcript_that_is_unpaired_or_unreadable_is_listed(tmp_path):
    corpus = read(tmp_path, {"a.wav": "", "b.wav": "", "b.txt": b"ab\0\1cdefgh", "c.txt": "lost"})
    assert [skip.id for skip in corpus.skipped] == ["b", "c"]
    assert "b.txt: is not a text file" in corpus.skipped[0].reason
    assert "c.txt: no audio file" in corpus.skipped[1].reason


def test_transcripts_may_lie_in_a_folder_of_their_own_if_their_names_are_unique(tmp_path):
    files = dict.fromkeys(["wav/ann/x.wav", "wav/ann/01.wav", "wav/bob/01.wav"], "")
    corpus = read(tmp_path, files | {"txt/ann/x.txt": "yes", "txt/01.txt": "whose"})
    assert summary(corpus) == [("ann/01", "ann", None), ("ann/x", "ann", "yes"), ("bob/01", "bob", None)]
    assert [skip.id for skip in corpus.skipped] == ["01"]


def test_htk_labels_lose_their_times(tmp_path):
    corpus = read(tmp_path, {"a.wav": "", "a.lab": "0 100 sil\n100 900 one\n900 2000 two\n"})
    assert corpus.utterances[0].text == "one two"


def test_one_recording_is_a_corpus_by_any_path(tmp_path, monkeypatch):
    monkeypatch.chdir(write_files(tmp_path, {"a.wav": "", "a.txt": "yes", "b.wav": ""}))
    assert summary(read_corpus(Path("a.wav"))) == summary(read_corpus(Path("a.txt"))) == [("a", "a", "yes")]


def test_a_link_that_loops_is_followed_once(tmp_path):
    (tmp_path / "again").symlink_to(tmp_path)
    assert len(read(tmp_path, {"a.wav": ""}).utterances) == 1


@pytest.mark.parametrize(
    ("path", "cause"),
    [("", "no usable utterance"), ("no/such", "no such file"), ("*.wav", "matches this pattern")],
)
def test_a_path_with_no_recordings_is_refused(tmp_path, path, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, {"notes.md": ""}, path)


def test_librispeech_has_readers_genders_and_missing_files(tmp_path):
    files = {
        "SPEAKERS.TXT": ";ID |SEX| NAME\n19 | F | |odd| name\n",
        "dev/19/7/19-7-0000.flac": "",
        "dev/19/7/19-7.trans.txt": "19-7-0000 CHAPTER ONE\n19-7-0001 LOST\n",
    }
    corpus = read(tmp_path, files, "dev")
    assert summary(corpus) == [("19-7-0000", "19", "CHAPTER ONE")]
    assert (corpus.utterances[0].gender, [skip.id for skip in corpus.skipped]) == ("f", ["19-7-0001"])
    assert read_corpus(tmp_path / "dev/19/7/19-7-0000.flac").skipped == ()


def test_fsdd_has_subsets_and_patterns(tmp_path):
    write_files(tmp_path, dict.fromkeys(["7_theo_4.wav", "0_lucas_5.wav", "3_theo_40.wav"], ""))
    assert summary(read_corpus(tmp_path / "test")) == [("7_theo_4", "theo", "SEVEN")]
    assert read_corpus(tmp_path / "test") == read_corpus(tmp_path / "*_[0-4].wav")
    assert [utterance.text for utterance in read_corpus(tmp_path / "train").utterances] == ["ZERO", "THREE"]


def test_timit_loses_its_sample_numbers_and_its_converted_copies(tmp_path):
    files = dict.fromkeys(["DR1/FCJF0/SA1.WAV", "DR1/FCJF0/SA1.WAV.wav", "dr2/mabc0/sa1.wav"], "")
    corpus = read(
        tmp_path, files | {"DR1/FCJF0/SA1.TXT": "0 46797 She had 2.\n", "dr2/mabc0/sa1.txt": "0 9 Hi"}
    )
    assert summary(corpus) == [("FCJF0_SA1", "FCJF0", "She had 2."), ("mabc0_sa1", "mabc0", "Hi")]
    assert [utterance.gender for utterance in corpus.utterances] == ["f", "m"]


def notes_on(folder, files, **options):
    with recording() as notes:
        corpus = read_corpus(write_files(folder, files), ReadingOptions(**options))
    return [utterance.text for utterance in corpus.utterances], [str(note) for note in notes if note.matters]


def cue(text):
    return f"1\n00:00:00,000 --> 00:00:01,000\n{text}\n"


def test_of_several_transcripts_one_is_read_and_the_others_are_mentioned(tmp_path):
    files = {"a.wav": "", "a.txt": "plain", "a.srt": cue("timed"), "a.json": "{}"}
    texts, (warning,) = notes_on(tmp_path, files)
    assert texts == ["plain"]
    assert re.search(r'a\.srt: is not used, as "a\.txt" is.*data\.transcripts', warning)
    assert notes_on(tmp_path, {}, transcripts="SRT") == (["timed"], [])


@pytest.mark.parametrize("name", ["a.docx", "a.cha", "a.wav.json", "a.trs", "a.csv"])
def test_a_transcript_in_a_format_that_is_not_read_is_mentioned(tmp_path, name):
    texts, (warning,) = notes_on(tmp_path, {"a.wav": "", name: "one, two"})
    assert (texts, f"{name}: is not" in warning) == ([None], True)


def test_any_suffix_may_be_named_as_that_of_the_transcripts(tmp_path):
    files = {"wav/a.wav": "", "wav/a.trn": "near", "wav/b.wav": "", "text/b.trn": "far"}
    assert notes_on(tmp_path, files, transcripts=".trn") == (["near", "far"], [])


def test_subtitles_may_name_their_language_and_two_languages_need_a_choice(tmp_path):
    assert notes_on(tmp_path, {"a.wav": "", "a.en-US.srt": cue("yes")}) == (["yes"], [])
    assert read_corpus(tmp_path / "a.en-US.srt").utterances[0].text == "yes"
    with pytest.raises(InputError, match=r"several subtitles.*data\.transcripts=de\.srt"):
        notes_on(tmp_path, {"a.de.srt": cue("ja")})
    assert notes_on(tmp_path, {}, transcripts="de.srt") == (["ja"], [])


def test_a_transcript_belongs_to_the_recording_with_its_whole_name(tmp_path):
    files = {"a.wav": "", "a.de.wav": "", "a.de.srt": cue("ja"), "a.1.wav": "", "a.1.txt": "one"}
    assert notes_on(tmp_path, files) == (["one", "ja", None], [])


@pytest.mark.parametrize(
    ("path", "utterances", "speakers"),
    [
        ("LibriSpeech/train-clean-5", 1519, 28),
        ("an4/etc/an4_train.fileids", 948, 74),
        ("an4/etc/an4_test.fileids", 130, 10),
        ("fsdd/recordings/test", 300, 6),
    ],
)
def test_public_corpora_have_their_published_sizes(real_speech, path, utterances, speakers):
    corpus = read_corpus(real_speech / path)
    assert (
        sum(bool(utterance.text) and utterance.audio.is_file() for utterance in corpus.utterances)
        == utterances
    )
    assert (len({utterance.speaker for utterance in corpus.utterances}), corpus.skipped) == (speakers, ())
