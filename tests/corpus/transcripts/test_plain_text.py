import pytest

from tests.corpus.transcripts.reading import read
from tiedstate.base.errors import InputError

ONE, TWO = "I have waited.", "What, then?"


@pytest.mark.parametrize(
    "form",
    [
        "A: {}\nB: {}",
        "A: {} B: {}",
        "A:{}\nB:\t{}",
        "Interviewer: {}\n{}",
        "Dr. Ann Lee: {}\nbob : {}",
        "SPEAKER_00: {}\n\nSPEAKER_01: {}",
        "[Speaker 1] {}\n[Speaker 2] {}",
        "**Ann:** {}\n**Bo:** {}",
        "Ann:\n{}\nBo:\n{}",
        ">> ANN (laughing): {}\n{}",
        "张三：{}\n李四：{}",
        "[00:00:00] Ann: {}\n[00:00:03] Bo: {}",
        "Speaker 1  0:00\n{}\n\nAnn Lee  0:03\n{}",
        "Ann (00:00): {}\nBo (00:03):\n{}",
        "I: {} #00:00:03-5#\nB: {} #00:00:05-1#",
    ],
)
def test_speaker_labels_are_not_words(tmp_path, form):
    found = read(tmp_path, "txt", form.format(ONE, TWO))
    assert found.segments == [("talk", 0, None, f"{ONE} {TWO}")]
    assert found.warns("talk.txt: the speaker labels", "data.markup")


@pytest.mark.parametrize(
    "form",
    [
        "00:00:00 {}\n00:00:03 {}",
        "00:00:00.250 - {} {}",
        "0:00\n{}\n0:03\n{}",
        "12:00 {}\n12:03 {}",
        "[00:00:00] {} [00:00:03] {}",
        "(0:00) {}\n(0:03) {}",
        "[00:00.50]{}\n[00:03.00]{}",
        "[0.5] {}\n[3.0] {}",
        "00:00:00:12 {}\n00:00:03:00 {}",
        "{} 00:00:02\n{} 00:00:05",
        "\x1b[32m[00:00] {}\x1b[0m {}",
        "sil {} sp {} sil",
        "{} <p:> {}",
    ],
)
def test_time_stamps_and_marks_of_pauses_are_not_words(tmp_path, form):
    found = read(tmp_path, "txt", form.format(ONE, TWO))
    assert found.segments == [("talk", 0, None, f"{ONE} {TWO}")]
    assert any("talk.txt" in note and "not read as words" in note for note in found.notes)


@pytest.mark.parametrize(
    "text",
    [
        "He said: come.\nShe said: no.",
        "10:30 is when we meet at 11:00",
        "At 10:30",
        "The rule is as\nfollows: be kind.\nAnd so on.",
        "1 2 3",
        "Ka:ra mi\nTa:ku na",
        "ta: mi",
        "1, 2, go\n3, 4, stop",
        "1 2 3\n4 5 6",
        "1.5 2.5 and so on",
        "1914-1918 was the war",
        "see http://example.org [laughs]",
        "sil",
    ],
)
def test_speech_that_looks_a_little_like_markup_stays(tmp_path, text):
    found = read(tmp_path, "txt", text)
    assert (found.segments, found.warnings) == ([("talk", 0, None, " ".join(text.split()))], [])


def test_a_doubtful_label_is_kept_with_a_warning_and_the_key_settles_it(tmp_path):
    found = read(tmp_path, "txt", "Hope: it springs")
    assert (found.texts, found.warns('"Hope:"', "data.markup=true")) == (["Hope: it springs"], True)
    assert read(tmp_path, markup=True)[::3] == ([("talk", 0, None, "it springs")], [])
    found = read(tmp_path, "txt", "A: apple\n00:00:03 B: ball", markup=False)
    assert (found.texts, found.warnings) == (["A: apple 00:00:03 B: ball"], [])


@pytest.mark.parametrize(
    ("suffix", "form"),
    [
        ("txt", "S1\tAnn\t0.5\t2.6\t{}\nS2\tBo\t3\t5.2\t{}\nS1\tAnn\t6\t7\t\n"),
        ("txt", "1\tAnn\t0,5\t2,6\t{}\n2\tBo\t3\t5,2\t{}"),
        ("txt", 'Ann\t\t0.5\t2.6\t{}\nBo\t\t3\t5.2\t"{}"'),
        (
            "txt",
            "Ann\t00:00:00.500\t0.5\t00:00:02.600\t2.6\t2.1\t{}\nBo\t00:00:03.000\t3\t00:00:05.200\t5.2\t2.2\t{}",
        ),
        ("tsv", "tmin\ttier\ttext\ttmax\n0.5\tAnn\t{}\t2.6\n3\tBo\t{}\t5.2"),
        ("txt", "Speaker\tName\tOnset\tOffset\tText\nAnn\tx\t0.5\t2.6\t{}\nBo\ty\t3\t5.2\t{}"),
        ("csv", "Speaker,Start (ms),End (ms),Text\nAnn,500,2600,{}\nBo,3000,5200,{}"),
        ("txt", "Ann|0.5|2.6|{}\nBo|3|5.2|{}"),
        ("tsv", "Ann,０．５,2.6,{}\nBo,3,5.2,{}"),
        ("csv", "Ann;0,5;2,6;{}\nBo;3;5,2;{}\n;;;"),
        ("txt", "[00:00.500 --> 00:02.600]  Ann: {}\n[00:03.000 --> 00:05.200]  Bo: {}"),
    ],
)
def test_a_table_of_speakers_and_times_is_cut_into_utterances(tmp_path, suffix, form):
    found = read(tmp_path, suffix, form.format(ONE, TWO))
    assert (found.segments, found.skipped) == ([("Ann", 0.5, 2.6, ONE), ("Bo", 3, 5.2, TWO)], [])


@pytest.mark.parametrize(
    ("suffix", "form"),
    [
        ("txt", "0.500000\t2.600000\t{}\n\\\t100.0\t900.0\n3.000000\t5.200000\t{}"),
        ("tsv", "start\tend\ttext\n500\t2600\t{}\n3000\t5200\t{}"),
        ("lab", "0.5 2.6 {}\n2.6 3.0 sil\n3.0 5.2 {}"),
        ("txt", "[0.50s -> 2.60s] {}\n[3.00s -> 5.20s] {}"),
    ],
)
def test_a_table_of_times_alone_is_cut_into_utterances(tmp_path, suffix, form):
    found = read(tmp_path, suffix, form.format(ONE, TWO))
    assert found[:2] == ([("talk", 0.5, 2.6, ONE), ("talk", 3, 5.2, TWO)], [])


@pytest.mark.parametrize("time", ["1,200.5", "1.200,5", "1\u00a0200,5", "20:00.5"])
def test_a_spreadsheets_thousands_and_line_breaks_are_read(tmp_path, time):
    found = read(tmp_path, "csv", f'start,end,text\n1199,"{time}","one\ntwo"\n')
    assert found[:2] == ([("talk", 1199, 1200.5, "one two")], [])


def test_a_row_without_times_is_skipped_by_its_line(tmp_path):
    found = read(tmp_path, "txt", "Ann\t0.5\t1\ta a\nAnn\t?\t3\tb b\nAnn\t4\t5\tc c")
    assert found.texts == ["a a", "c c"]
    assert "talk.txt, line 2: this row lacks its start" in found.skipped[0]


def test_times_of_an_unknown_unit_are_not_used(tmp_path):
    found = read(tmp_path, "txt", f"8000\t41600\t{ONE}\n48000\t83200\t{TWO}")
    assert found.segments == [("talk", 0, None, f"{ONE} {TWO}")]
    assert found.warns("unknown unit")


@pytest.mark.parametrize("content", [r"{\rtf1\ansi hello}", '{"text": "hello"}', "<html><p>hello"])
def test_another_format_under_the_name_of_plain_text_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"talk\.txt: holds RTF"):
        read(tmp_path, "txt", content)
