import pytest
from praatio import textgrid

from tests.corpus.recordings import summary, write_files
from tests.corpus.transcripts.reading import read
from tiedstate.base.errors import InputError
from tiedstate.corpus.layouts import read_corpus

SPEECH = [(0, 2, "one two"), (3, 5, "three four"), (6, 8, "five six")]
GERMAN = [(0, 2, "eins zwei"), (3, 5, "drei vier"), (6, 8, "fünf sechs")]
WORDS = [(0, 0.5, "one"), (0.5, 1, "two"), (3, 3.5, "three"), (3.5, 4, "four")]


def write_grid(folder, tiers, form="long_textgrid"):
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.PointTier("bell", [(1.0, "ding")], 0, 10))
    for name, intervals in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, intervals, 0, 10))
    grid.save(str(folder / "talk.TextGrid"), form, includeBlankSpaces=True)
    return write_files(folder, {"talk.wav": ""})


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_textgrid_tiers_are_speakers(tmp_path, form):
    tiers = {
        "Zoë": [(0.5, 2, 'say "ʃ" = 3 !'), (6, 7, "item [2]:\nbye")],
        "Bo": [(1.5, 4, "hi")],
        "notes": [(0, 1, "x")],
    }
    corpus = read_corpus(write_grid(tmp_path, tiers, form))
    assert summary(corpus) == [
        ("talk-0001", "Zoë", 'say "ʃ" = 3 !'),
        ("talk-0002", "Bo", "hi"),
        ("talk-0003", "Zoë", "item [2]: bye"),
    ]
    assert [(utterance.start, utterance.end) for utterance in corpus.utterances] == [
        (0.5, 2),
        (1.5, 4),
        (6, 7),
    ]


def test_an_aligners_textgrid_is_one_utterance_and_yields_to_a_transcript(tmp_path):
    write_grid(tmp_path, {"words": [(1, 2, "a"), (3, 4, "b")], "phones": [(1, 2, "AH")]})
    assert summary(read_corpus(tmp_path)) == [("talk-0001", "talk", "a b")]
    assert summary(read_corpus(write_files(tmp_path, {"talk.txt": "A b."}))) == [("talk", "talk", "A b.")]


def test_a_truncated_textgrid_is_named_with_its_line(tmp_path):
    path = write_grid(tmp_path, {"Bo": [(1, 2, "hi")]}) / "talk.TextGrid"
    path.write_text(path.read_text()[:-40])
    with pytest.raises(InputError, match=r"talk\.TextGrid, line \d+: this is not a whole TextGrid"):
        read_corpus(tmp_path)


def of_tiers(folder, grid, **options):
    return read(write_grid(folder, grid), **options)


def said_by(speaker, intervals):
    return [(speaker, *interval) for interval in intervals]


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    "name",
    [
        "gloss",
        "A-translation",
        "FreeTranslation",
        "Übersetzung",
        "ft@A",
        "A_notes",
        "German",
        "A - deu",
        "A (xyz)",
    ],
)
def test_a_tier_that_annotates_is_left_out_wherever_it_stands(tmp_path, name, first):
    tiers = [("A", SPEECH[:1]), (name, GERMAN[:1])]
    found = of_tiers(tmp_path, dict(tiers[::-1] if first else tiers))
    assert found.segments == said_by("A", SPEECH[:1])
    assert any(f'"{name}"' in note for note in found.notes)


def test_a_tier_of_any_name_with_anothers_boundaries_is_left_out_with_a_warning(tmp_path):
    found = of_tiers(tmp_path, {"Ann": SPEECH, "xyz": GERMAN})
    assert found.segments == said_by("Ann", SPEECH)
    assert found.warns('talk.TextGrid: the tier "xyz"', "data.tiers")


def test_a_tier_that_may_be_a_second_speaker_is_read_with_a_warning(tmp_path):
    found = of_tiers(tmp_path, {"Ann": SPEECH[:1], "xyz": GERMAN[:1]})
    assert {speaker for speaker, *_ in found.segments} == {"Ann", "xyz"}
    assert found.warns('the tier "xyz" is read as speech', "data.tiers")


@pytest.mark.parametrize(
    "tiers",
    [
        {"A": SPEECH, "B": GERMAN},
        {"Ann": SPEECH, "Bo": [(1, 1.2, "mhm"), (4, 4.2, "yes"), (7, 7.2, "no")]},
        {"Speaker 1": SPEECH, "Speaker 10": GERMAN},
    ],
)
def test_speakers_who_overlap_are_all_read(tmp_path, tiers):
    found = of_tiers(tmp_path, tiers)
    assert (len(found.segments), found.warnings) == (6, [])


@pytest.mark.parametrize("name", ["words", "Ann - words", "ORT-MAU", "xyz"])
def test_a_tier_of_words_yields_to_utterances_and_is_otherwise_joined(tmp_path, name):
    assert of_tiers(tmp_path, {name: WORDS, "Ann": SPEECH}).segments == said_by("Ann", SPEECH)
    assert [found[1:] for found in of_tiers(tmp_path, {name: WORDS}).segments] == [
        (0, 4, "one two three four")
    ]


def test_an_aligners_tiers_for_two_speakers_are_both_read(tmp_path):
    tiers = {"Ann - words": WORDS, "Ann - phones": WORDS, "Bo - words": [(0.2, 0.4, "mhm")]}
    assert of_tiers(tmp_path, tiers).segments == [
        ("Ann", 0, 4, "one two three four"),
        ("Bo", 0.2, 0.4, "mhm"),
    ]


@pytest.mark.parametrize("tiers", ["gloss", ("GL*",), ("gloss", 7)])
def test_the_user_may_name_the_tiers(tmp_path, tiers):
    found = of_tiers(tmp_path, {"Ann": SPEECH, "gloss": GERMAN}, tiers=tiers)
    assert (found.segments, found.warnings) == (said_by("talk", GERMAN), [])


def test_a_file_without_the_named_tiers_lists_its_own(tmp_path):
    with pytest.raises(InputError, match=r'talk.TextGrid: has none of the tiers in data.tiers.*"Ann"'):
        of_tiers(tmp_path, {"Ann": SPEECH}, tiers="Bo")


def test_a_file_with_no_tier_of_speech_says_so(tmp_path):
    assert of_tiers(tmp_path, {"phones": WORDS}).warns('"phones" is not speech', "data.tiers")


@pytest.mark.parametrize(
    "label",
    ["sil", "SP", "<p:>", "#", "<sil>", "[silence]", "{SL}", "(pause)", "(0.5)", "(.)", "_", "...", "h#"],
)
def test_an_interval_with_a_label_of_silence_is_no_utterance(tmp_path, label):
    found = of_tiers(tmp_path, {"A": [SPEECH[0], (2, 3, label), SPEECH[1]]})
    assert (found.segments, found.skipped, found.warnings) == (said_by("A", SPEECH[:2]), [], [])


def test_a_word_for_silence_is_a_pause_among_sentences_and_a_word_among_words(tmp_path):
    found = of_tiers(tmp_path, {"A": [SPEECH[0], (2, 3, "silence")]})
    assert found.segments == said_by("A", SPEECH[:1])
    assert found.warns("taken as pauses", "data.silence_labels")
    found = of_tiers(tmp_path, {"words": [(0, 1, "in"), (1, 2, "silence"), (2, 3, "sp")]})
    assert found.segments == [("talk", 0, 2, "in silence")]
    assert found.warns("taken as words", "data.silence_labels")


def test_the_users_labels_of_silence_replace_the_usual_ones(tmp_path):
    found = of_tiers(tmp_path, {"A": [(0, 2, "sil"), (3, 5, "XXX"), (6, 8, "pause")]}, silence_labels="xxx")
    assert (found.segments, found.warnings) == ([("A", 0, 2, "sil"), ("A", 6, 8, "pause")], [])


def test_speaker_labels_inside_intervals_are_not_words(tmp_path):
    found = of_tiers(tmp_path, {"text": [(0, 2, "A: one two"), (3, 5, "B: three four")]})
    assert (found.segments, found.warns("speaker labels")) == (said_by("talk", SPEECH[:2]), True)


def test_praats_detected_speech_is_segments_without_text(tmp_path):
    tiers = {"silences": [(0, 1, "silent"), (1, 2, "sounding")]}
    assert of_tiers(tmp_path, tiers).segments == [("talk", 1, 2, None)]
    assert of_tiers(tmp_path, tiers | {"A": SPEECH}).segments == said_by("A", SPEECH)


def test_utterances_know_the_order_of_their_tiers(tmp_path):
    corpus = read_corpus(write_grid(tmp_path, {"zoe": SPEECH[1:2], "notes": SPEECH, "al": SPEECH[:1]}))
    assert [(utterance.speaker, utterance.tier) for utterance in corpus.utterances] == [("al", 1), ("zoe", 0)]


def test_speakers_named_by_letters_are_not_pooled_over_recordings(tmp_path):
    corpus = read_corpus(write_grid(tmp_path, {"A": SPEECH[:1], "Ann": SPEECH[1:2]}))
    assert [utterance.voice for utterance in corpus.utterances] == ["A-talk", "Ann"]
