import pytest

from tests.corpus.transcripts.reading import read
from tiedstate.base.errors import InputError

CUES = [("talk", 0.5, 2.6, "One, two three."), ("talk", 3603, 3605.25, "42")]
SRT = "1\n00:00:00,500 --> 00:00:02,600\nOne, two\nthree.\n\n2\n01:00:03,000 --> 01:00:05,250\n42\n"
VTT = """WEBVTT - a title
Kind: captions

STYLE
::cue { color: red }

first cue
00:00.500 --> 00:02.600 align:start position:0%
<c.red>One,</c><00:00:01.000> two&nbsp;<ruby>three<rt>3</rt></ruby>.

NOTE unspoken
remarks

second
1:00:03.000 --> 1:00:05.250
42
"""
ASS = r"""[Script Info]
[V4+ Styles]
Format: Name, Fontname
[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
Comment: 0,0:00:00.00,0:00:01.00,Default,,0,0,0,,unspoken
Dialogue: 0,1:00:03.00,1:00:05.25,Default,,0,0,0,,42
Dialogue: 0,0:00:00.50,0:00:02.60,Default,,0,0,0,,{\i1}One, two\Nthree.
"""
FORMS = {
    "srt": ("srt", SRT),
    "from Windows": ("SRT", SRT.replace("\n", "\r\n").encode("utf-16")),
    "saved as text": ("txt", SRT),
    "no blank lines": ("srt", SRT.replace("\n\n", "\n")),
    "blank lines everywhere": ("srt", SRT.replace("\n", "\n\n")),
    "no numbers": ("srt", SRT.removeprefix("1\n").replace("\n2\n", "\n")),
    "points and short arrows": ("srt", SRT.replace("0,", "0.").replace(" --> ", "->")),
    "tags": ("srt", SRT.replace("One,", r'{\an8}<font color="red"><I>One,</I></font>')),
    "dashes and notes": ("srt", SRT.replace("One", "- ♪ One").replace("three", ">> three")),
    "vtt": ("vtt", VTT),
    "ass": ("ass", ASS),
    "sbv": ("sbv", "0:00:00.500,0:00:02.600\nOne, two three.\n\n1:00:03.000,1:00:05.250\n42\n"),
}


def srt(*cues):
    return "".join(
        f"{number}\n00:00:{start:06.3f} --> 00:00:{end:06.3f}\n{text}\n\n"
        for number, (start, end, text) in enumerate(cues, 1)
    )


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_cues(tmp_path, form):
    found = read(tmp_path, *FORMS[form])
    assert (found.segments, found.skipped, found.warnings) == (CUES, [], [])


@pytest.mark.parametrize("label", ["<v {}>", "<v.loud {}>", "{}: ", "[{}]: "])
def test_voices_and_labels_on_every_cue_are_speakers(tmp_path, label):
    found = read(
        tmp_path, "vtt", srt((0, 1, label.format("Zoë B") + "yes"), (1, 2, label.format("Al") + "no"))
    )
    assert found.segments == [("Zoë B", 0, 1, "yes"), ("Al", 1, 2, "no")]


def test_a_films_labels_and_sounds_are_not_words(tmp_path):
    found = read(
        tmp_path, "srt", srt((0, 1, "yes (I think)\n(door slams)"), (1, 2, "MAN: (SIGHS) no"), (2, 3, "♪"))
    )
    assert found.segments == [("talk", 0, 1, "yes (I think) [door slams]"), ("talk", 1, 2, "[SIGHS] no")]


def test_scrolling_captions_are_read_once(tmp_path):
    cues = srt(
        (0, 2, " \na b"), (2, 2.01, "a b\n "), (2.01, 4, "a b\nc d"), (4, 4.01, "c d"), (4.01, 6, "c d\ne")
    )
    assert read(tmp_path, "srt", cues).segments == [
        ("talk", 0, 2, "a b"),
        ("talk", 2.01, 4, "c d"),
        ("talk", 4.01, 6, "e"),
    ]


def test_words_that_are_said_twice_stay(tmp_path):
    assert read(tmp_path, "srt", srt((0, 1, "No."), (1, 2, "No."))).texts == ["No.", "No."]


def test_cues_that_all_linger_end_where_the_next_starts(tmp_path):
    found = read(tmp_path, "srt", srt((0, 4, "a a"), (2, 6, "b b"), (4, 8, "c c")))
    assert [segment[1:3] for segment in found.segments] == [(0, 2), (2, 4), (4, 8)]


def test_a_cue_with_broken_times_is_skipped_by_its_line(tmp_path):
    found = read(tmp_path, "srt", SRT.replace("00:00:02,600", "00:00:0x"))
    assert found.segments == CUES[1:]
    assert "talk.srt, line 2: this cue has no start and end" in found.skipped[0]


def test_a_file_with_no_cue_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"talk\.srt: holds no subtitles"):
        read(tmp_path, "srt", "only words")
