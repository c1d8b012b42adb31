import gzip
import json

import pytest

from tests.corpus.recordings import summary, write_audio, write_files
from tiedstate.base.errors import InputError
from tiedstate.base.notes import recording
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Utterance


def read(folder, files, path=""):
    return read_corpus(write_files(folder, files) / path)


def json_lines(*rows):
    return "".join(f"{json.dumps(row)}\n" for row in rows)


@pytest.mark.parametrize(
    "transcription", ["<s> NO </s> (b (2))\n<s> A(2) </s>(a)\n", "A(2)\nNO\n", "A(2) (x/a)\nNO (y/b (2))\n"]
)
def test_sphinx_lines_are_matched_by_id_or_else_by_order(tmp_path, transcription):
    files = {"etc/t.fileids": "x/a\ny/b (2)\n", "etc/t.transcription": transcription, "wav/x/a.sph": ""}
    corpus = read(tmp_path, files)
    assert summary(corpus) == [("a", "x", "A(2)"), ("b (2)", "y", "NO")]
    assert corpus.utterances[0].audio == tmp_path / "wav/x/a.sph"


def test_sphinx_lists_of_unequal_length_are_refused(tmp_path):
    with pytest.raises(InputError, match="1 lines for 2 recordings"):
        read(tmp_path, {"t.fileids": "a\nb\n", "t.transcription": "YES\n"}, "t.fileids")


def test_a_folder_of_several_lists_asks_which(tmp_path):
    with pytest.raises(InputError, match=r"several lists .*test\.tsv, train\.tsv"):
        read(tmp_path, dict.fromkeys(["train.tsv", "test.tsv", "clips/a.mp3"], ""))


def test_a_kaldi_folder_has_segments_speakers_and_genders(tmp_path):
    files = {
        "audio/my talk.wav": "",
        "data/train/wav.scp": "rec audio/my talk.wav\n",
        "data/train/segments": "../x rec 0.5 2\nb rec 3 -1\nc other 0 1\nd rec one 2\n",
        "data/train/text": "../x hello  there\nb\ne lost\n",
        "data/train/utt2spk": "../x ann\n",
        "data/train/spk2gender": "ann f\n",
    }
    corpus = read(tmp_path, files, "data/train")
    assert corpus.utterances == (
        Utterance("../x", tmp_path / "audio/my talk.wav", "ann", "hello  there", 0.5, 2.0, gender="f"),
        Utterance("b", tmp_path / "audio/my talk.wav", "rec", "", 3.0),
    )
    causes = ['no recording "other"', "segments, line 4", "text, line 3"]
    assert [cause in skip.reason for cause, skip in zip(causes, corpus.skipped, strict=True)] == [True] * 3


@pytest.mark.parametrize(
    ("command", "channel"),
    [
        ("flac -c -d -s 'a b.flac' |", None),
        ('/usr/bin/sox "a b.flac" -r 16000 -c 1 -t wav - remix 1 |', 0),
        ("sph2pipe -f wav -p -c 2 'a b.flac' | sox -t wav - -t wav -|", 1),
        ("ffmpeg -v 8 -i 'a b.flac' -map_channel 0.0.1 -ar 16000 -f wav pipe:1 2>/dev/null |", 1),
        ("ffmpeg -i 'a b.flac' -af 'pan=mono|c0=FR,volume=2' -f wav - |", 1),
        ("sox 'a b.flac' -r 8k -t wav - | sox -r 8000 -t wav - -t wav - gain -n -3 remix - |", None),
    ],
)
def test_a_converting_command_is_read_as_its_file(tmp_path, command, channel):
    (utterance,) = read(tmp_path, {"wav.scp": f"u {command}\n", "a b.flac": ""}).utterances
    assert (utterance.audio, utterance.channel) == (tmp_path / "a b.flac", channel)


@pytest.mark.parametrize(
    "command",
    [
        *("touch ran.wav |", "sox a.wav -t wav - speed 0.9 |", "sox -m a.wav b.wav - |", "cat 'a.wav |", "|"),
        *("sox a.wav -t wav - delay 1.0 |", "sox a.wav -t wav - vad |", "sox a.wav -t wav - remix 2 1 |"),
        *("sox -r 8k a.wav -t wav - |", "cat a.wav; touch ran.wav |", "flac -cd --skip=8000 a.flac |"),
        *("ffmpeg -i a.wav -filter:a atempo=0.9 -f wav - |", "ffmpeg -itsoffset 1 -i a.wav -f wav - |"),
        *("ffmpeg -i a.mkv -map 0:a:1 -f wav - |", "ffmpeg -i a.wav -filter_complex adelay=9 -f wav - |"),
        "sph2pipe -t 1:2 a.sph |",
    ],
)
def test_any_other_command_is_skipped_and_never_run(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (skipped,) = read(tmp_path, {"wav.scp": f"good a.wav\nbad {command}\n"}).skipped
    assert "wav.scp, line 2: commands are never run" in skipped.reason
    assert not (tmp_path / "ran.wav").exists()


def test_a_kaldi_id_with_two_meanings_is_refused(tmp_path):
    with pytest.raises(InputError, match='text, line 2: "a" is also on line 1'):
        read(tmp_path, {"wav.scp": "a a.wav\n", "text": "a yes\na no\n"})


@pytest.mark.parametrize(
    "table",
    [
        'audio,text,speaker,start,end\nx/a.wav,"one, two",ann,0.5,2\n',
        "My corpus\n\nSpeaker ID; File Name ;Start;End;Transcript;;\n;;;;\nann;x\\a.wav;0,5;2;one, two;;\n",
        'path\ttext\tspeaker\toffset\tduration\nx/a\t"one, two"\tann\t0.5\t1.5\n',
    ],
)
def test_a_table_is_read_however_a_spreadsheet_saved_it(tmp_path, table):
    corpus = read(tmp_path, {"list.csv": table, "x/a.wav": ""}, "list.csv")
    assert corpus.utterances == (Utterance("a", tmp_path / "x/a.wav", "ann", "one, two", 0.5, 2.0),)
    assert corpus.skipped == ()


def test_a_bad_row_costs_only_itself(tmp_path):
    table = 'audio,text\na.wav,"two\nlines"\nb.wav,one, two\n,yes\nc.wav,"open\nd.wav,"fine"\na.wav,again\n'
    corpus = read(tmp_path, {"list.csv": table}, "list.csv")
    assert [utterance.text for utterance in corpus.utterances] == ["two\nlines", '"open', "fine"]
    assert [skip.id for skip in corpus.skipped] == ["list.csv:4", "list.csv:5", "a"]


def test_a_table_without_a_header_is_refused(tmp_path):
    with pytest.raises(InputError, match="no header that names the audio column"):
        read(tmp_path, {"list.csv": "a.wav,hello\n"}, "list.csv")


def test_common_voice_has_clips_and_stray_quotes(tmp_path):
    table = "client_id\tpath\tsentence\tgender\n"
    table += 'c1\ta.mp3\t"Go, he said\tmale_masculine\nc1\tb.mp3\t"No" I say\t\n'
    corpus = read(tmp_path, {"dev.tsv": table, "clips/a.mp3": ""}, "dev.tsv")
    assert summary(corpus) == [("a", "c1", '"Go, he said'), ("b", "c1", '"No" I say')]
    assert (corpus.utterances[0].audio, corpus.utterances[0].gender) == (tmp_path / "clips/a.mp3", "m")


def test_ljspeech_gives_its_normalised_text(tmp_path):
    corpus = read(tmp_path, {"metadata.csv": 'LJ001-0001|"In 1, a|"In one, a\n', "wavs/LJ001-0001.wav": ""})
    assert corpus.utterances == (
        Utterance("LJ001-0001", tmp_path / "wavs/LJ001-0001.wav", "reader", '"In one, a'),
    )


def test_nemo_durations_count_only_beside_an_offset(tmp_path):
    rows = json_lines(
        {"audio_filepath": "a.wav", "duration": 1.2, "text": "whole", "speaker": 7},
        {"audio_filepath": "b.wav", "offset": 0, "duration": 1, "text": "first"},
        {"audio_filepath": "b.wav", "offset": 2, "duration": 1, "text": "second"},
        {"audio_filepath": "b.wav", "offset": "soon"},
    )
    corpus = read(tmp_path, {"train.json": rows + "{broken\n"}, "train.json")
    assert [
        (utterance.id, utterance.speaker, utterance.start, utterance.end) for utterance in corpus.utterances
    ] == [*(("a", "7", 0, None), ("b-0001", "b", 0, 1), ("b-0002", "b", 2, 3))]
    assert 'line 4: "soon" is not a time' in corpus.skipped[0].reason
    assert "line 5: the line is not JSON" in corpus.skipped[1].reason


def test_a_json_array_is_a_manifest(tmp_path):
    rows = json.dumps([{"audio": "a.wav", "text": "yes"}], indent=2)
    assert summary(read(tmp_path, {"manifest.json": rows})) == [("a", "a", "yes")]


RECORDING = {"id": "r", "sources": [{"type": "file", "channels": [0, 1], "source": "r.wav"}], "duration": 9}
SUPERVISION = {
    "id": "s",
    "recording_id": "r",
    "start": 1,
    "duration": 2,
    "channel": 1,
    "text": "hi",
    "speaker": "bo",
}


@pytest.mark.parametrize("path", ["", "x_recordings_dev.jsonl.gz", "x_supervisions_dev.jsonl.gz"])
def test_lhotse_supervisions_find_their_recordings(tmp_path, path):
    files = {
        "x_recordings_dev.jsonl.gz": gzip.compress(json_lines(RECORDING).encode(), mtime=0),
        "x_supervisions_dev.jsonl.gz": gzip.compress(json_lines(SUPERVISION).encode(), mtime=0),
    }
    assert read(tmp_path, files, path).utterances == (
        Utterance("s", tmp_path / "r.wav", "bo", "hi", 1, 3, 1),
    )


def test_lhotse_supervisions_count_from_their_cut_and_altered_audio_is_skipped(tmp_path):
    cut = {"id": "c", "start": 4, "duration": 5, "supervisions": [SUPERVISION], "recording": RECORDING}
    faster = cut | {"id": "fast", "recording": RECORDING | {"transforms": [{"name": "Speed"}]}}
    rows = json_lines(cut, faster, {"id": "mixed", "tracks": []}, cut | {"id": "odd", "recording": {}})
    corpus = read(tmp_path, {"cuts.jsonl": rows}, "cuts.jsonl")
    assert [(utterance.start, utterance.end) for utterance in corpus.utterances] == [(5, 7)]
    assert [skip.id for skip in corpus.skipped] == ["fast", "mixed", "odd"]


def warnings_of(folder, files, path=""):
    """The corpus, and the notes that matter, but for those on speakers that nothing names."""
    with recording() as notes:
        corpus = read(folder, files, path)
    return corpus, [str(note) for note in notes if note.matters and "data.speakers" not in note.message]


def test_an_effect_that_keeps_the_times_is_named_with_its_line(tmp_path):
    scp = "a sox a.wav -t wav - vol 0.5 |\nb sox b.wav -t wav - lowpass 3k |\n"
    corpus, (warning,) = warnings_of(tmp_path, {"wav.scp": scp})
    assert len(corpus.utterances) == 2
    assert 'wav.scp, line 2: commands are never run, so the file is read without "lowpass"' in warning


def test_the_fifth_field_of_a_segment_is_its_channel_which_has_its_own_speaker(tmp_path):
    segments = "a r 0 1 0\nb r 0 1 1\nc r 1 2 B\nd r 0 1 x\ne r 0 1 0 0\nf mono 0 1 0\ng mono 0 1 1\n"
    corpus = read(tmp_path, {"wav.scp": "r r.wav\nmono sph2pipe -c 2 r.sph |\n", "segments": segments})
    assert [(item.channel, item.speaker) for item in corpus.utterances] == [
        *((0, "r"), (1, "r-channel2"), (1, "r-channel2"), (1, "mono"))
    ]
    assert [skip.id for skip in corpus.skipped] == ["d", "e", "g"]


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("begin_time,end_time", "0.5,2"),
        ("start,stop", "0.5,2"),
        ("start_ms,end_ms", "500,2000"),
        ("start_ms,end_ms", '500,"2,000"'),
        ("start_ms,end_ms", "500.000,2000.000"),
        ("start,end", "500 ms,2s"),
        ("Begin Time (s),End Time (s)", "0.5,2"),
        ("startTimeMs,durationMs", "500,1500"),
        ("offset,onset", "2,0.5"),
        ("start_offset,end_offset", "0.5,2"),
        ("segment_start,segment_end", "00:00:00.500,0:02"),
        ("start_sample,end_sample", "8000,32000"),
        ("duration,start,stop", "1.5,8000,32000"),
        ("duration,start,end", "1.5,500,2000"),
    ],
)
def test_times_are_read_under_their_usual_names_and_units(tmp_path, header, times):
    write_audio(tmp_path / "a.wav")
    table = f"audio_file,text,speaker_name,{header}\na.wav,yes,ann,{times}\n"
    corpus, warnings = warnings_of(tmp_path, {"list.csv": table}, "list.csv")
    assert (corpus.utterances, warnings) == (
        (Utterance("a", tmp_path / "a.wav", "ann", "yes", 0.5, 2.0),),
        [],
    )


def test_every_column_is_accounted_for_and_one_that_may_hold_times_matters(tmp_path):
    with recording() as notes:
        read(tmp_path, {"list.csv": "wav,text,text,age,start_frame\na.wav,yes,ja,30,50\n"}, "list.csv")
    used, ignored, suspect = (note for note in notes if "columns" in note.message)
    assert used.message == 'its columns are read: "wav" as the audio, "text".'
    assert (ignored.message, ignored.matters) == ('these columns are not read: "text_3", "age".', False)
    assert ('"start_frame"' in suspect.message, suspect.matters) == (True, True)


@pytest.mark.parametrize(
    "manifest",
    [
        {"audio": {"path": "a.wav"}, "speaker": {"id": "ann"}, "sentence": "yes", "start": 1, "end": 2},
        {
            "audios": [
                {"path": "a.wav", "speaker": "ann", "segments": [{"begin": 1, "end": 2, "text": "yes"}]}
            ]
        },
        {"a": {"wav": "a.wav", "spk_id": "ann", "words": "yes", "start": 1, "stop": 2}},
    ],
)
def test_nested_json_is_a_manifest(tmp_path, manifest):
    corpus = read(tmp_path, {"list.json": json.dumps(manifest, indent=1)}, "list.json")
    assert corpus.utterances == (Utterance("a", tmp_path / "a.wav", "ann", "yes", 1, 2),)


@pytest.mark.parametrize(
    ("row", "speaker", "is_a_guess"),
    [
        ("a.wav|go on now|7", "7", False),
        ('"a.wav"|"go on now"|"7"', "7", False),
        ("a.wav|7|go on now", "7", False),
        ("a.wav|Ann Lee|EN|go on now", "Ann Lee", True),
        ("a.wav\tgo on now", "reader", False),
        ("a.wav|Go on, now!|go on now|7", "7", False),
    ],
)
def test_without_a_header_the_text_is_the_column_with_words(tmp_path, row, speaker, is_a_guess):
    corpus, warnings = warnings_of(tmp_path, {"list.txt": row}, "list.txt")
    assert (summary(corpus), bool(warnings)) == ([("a", speaker, "go on now")], is_a_guess)


@pytest.mark.parametrize(
    ("cells", "channels"), [("0 1", [0, 1]), ("1 2", [0, 1]), ("right A", [1, 0]), ("BBC CNN", [None, None])]
)
def test_a_column_may_name_the_channel(tmp_path, cells, channels):
    rows = (f"a.wav,{id},yes,{cell}\n" for id, cell in enumerate(cells.split()))
    corpus = read(tmp_path, {"list.csv": "audio,id,text,channel\n" + "".join(rows)}, "list.csv")
    assert [utterance.channel for utterance in corpus.utterances] == channels


def test_a_lhotse_cut_may_be_resampled_or_come_from_a_converting_command(tmp_path):
    resampled = RECORDING | {"transforms": [{"name": "Resample"}, {"name": "Volume"}]}
    piped = RECORDING | {"sources": [{"type": "command", "channels": [1], "source": "sph2pipe -c 2 r.wav"}]}
    for source in (resampled, piped):
        cut = {"id": "c", "start": 0, "duration": 5, "supervisions": [SUPERVISION], "recording": source}
        corpus = read(tmp_path, {"cuts.jsonl": json_lines(cut)}, "cuts.jsonl")
        assert corpus.utterances == (Utterance("s", tmp_path / "r.wav", "bo", "hi", 1, 3, 1),)


def test_a_video_is_a_recording_unless_its_sound_is_there_too(tmp_path):
    files = ["a.mp4", "b.mov", "b.wav", "video/c.mkv", "wav/c.wav", "a.txt", "b.txt", "txt/c.txt"]
    corpus = read(tmp_path, dict.fromkeys(files, "yes"))
    assert [(item.audio.name, item.text) for item in corpus.utterances] == [
        *(("a.mp4", "yes"), ("b.wav", "yes"), ("c.wav", "yes"))
    ]


def test_a_row_that_lost_its_times_or_its_channel_is_reported(tmp_path):
    rows = [
        "id text wav start end channel",
        "a yes a.wav  2 1",
        'b "two',
        "c no a.wav 0 1 ?",
        "d no a.wav 2 3 0",
    ]
    corpus, (warning,) = warnings_of(tmp_path, {"list.tsv": "\n".join(rows).replace(" ", "\t")}, "list.tsv")
    assert "line 2: a row has an end and no start" in warning
    assert [(item.id, item.channel) for item in corpus.utterances] == [("a", 1), ("d", 0)]
    assert "ends inside quotes" in corpus.skipped[0].reason
    assert '"?" is not a channel' in corpus.skipped[1].reason
