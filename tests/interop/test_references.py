from pathlib import Path

import numpy as np
import pytest
from praatio import textgrid

from tests.align.made_up import alignment_of
from tiedstate.align.reference import times_of
from tiedstate.base.errors import InputError
from tiedstate.corpus.utterance import Utterance
from tiedstate.interop.references import ReferenceFiles
from tiedstate.interop.textgrid import write_textgrid

SAID, CORRECTED = alignment_of("sita . no"), alignment_of("sita . no", start=0.52)


def whole(id, audio=None):
    return Utterance(id, Path(audio or f"{id}.wav"), "ann")


def corrected(path, turns=(("", CORRECTED),)):
    write_textgrid(path, turns, 9)


def paired(folder, utterances, alignments=None):
    files = ReferenceFiles.read(folder, folder / "out", utterances)
    return files.pair(utterances, alignments or dict.fromkeys(range(len(utterances)), SAID))


@pytest.mark.parametrize(
    ("words", "phones", "pause"),
    [
        ("Word", "Phone", "sp"),
        ("Ann Lee - word", "Ann Lee - phone", "sil"),
        ("ORT-MAU", "MAU", "<p:>"),
        ("TokensAlign", "PhonAlign", "#"),
        ("words@ann", "segments@ann", "<eps>"),
        ("ann_words", None, "_"),
        (None, "PHN", "h#"),
    ],
)
def test_other_tools_tiers_and_pauses_are_understood(tmp_path, words, phones, pause):
    grid = textgrid.Textgrid()
    tiers = {
        "notes": [(0.1, 2, "sita")],
        "Segment": [(0.1, 1, "sita no"), (1, 2, "and more")],
        words: [(word.start, word.end, word.word.upper()) for word in CORRECTED.words],
        phones: [(phone.start, phone.end, f"{phone.phone}ː") for phone in CORRECTED.phones],
    }
    for name in filter(None, tiers):
        grid.addTier(textgrid.IntervalTier(name, [(0, 0.1, pause), *tiers[name]], 0, 2))
    grid.save(str(tmp_path / "a.textgrid"), "short_textgrid", includeBlankSpaces=True)
    reference = paired(tmp_path, [whole("a")]).references[0]
    np.testing.assert_equal(reference.words, times_of(CORRECTED.words) if words else np.nan)
    np.testing.assert_equal(reference.phones, times_of(CORRECTED.phones) if phones else np.nan)


@pytest.mark.parametrize(
    ("name", "index"), [("ann%2F1", 0), ("ben/1", 1), ("ben_2F1", 1), ("Take_1_2", 2), ("take 1.2.wav", 2)]
)
def test_a_file_is_found_by_its_id_its_audio_or_the_name_that_praat_offers(tmp_path, name, index):
    corrected(tmp_path / f"{name}.TextGrid")
    assert list(paired(tmp_path, [whole("ann/1"), whole("ben/1"), whole("take 1.2")]).references) == [index]


def test_a_recordings_file_gives_each_utterance_its_own_speakers_times(tmp_path):
    spans = [("ann", 0, 2), ("ben", 0, 2), ("ann", 3, 5), ("ben", 6, 8)]
    utterances = [
        Utterance(f"u{n}", Path("talk.wav"), who, "", *span) for n, (who, *span) in enumerate(spans)
    ]
    alignments = {n: alignment_of("sita . no", start=start + 0.5) for n, (_, start, _) in enumerate(spans)}
    moved = [alignment_of("sita . no", start=start) for start in (0.51, 0.53, 3.5, 6.45)]
    corrected(tmp_path / "talk.TextGrid", [(who, turn) for (who, *_), turn in zip(spans, moved, strict=True)])
    found = paired(tmp_path, utterances, alignments)
    assert (found.unpaired, found.untouched) == (0, 8)
    references = found.references
    assert {index: given.phones[0, 0] for index, given in references.items()} == {0: 0.51, 1: 0.53, 3: 6.45}


def test_words_that_the_transcript_lacks_are_counted_with_their_phones(tmp_path):
    corrected(tmp_path / "a.TextGrid", [("", alignment_of("sita um no", start=0.52))])
    found = paired(tmp_path, [whole("a")])
    assert (found.unpaired, found.references[0].words.tolist()) == (3, [[0.52, 0.92], [1.12, 1.32]])


def test_every_file_that_is_not_used_is_listed_with_its_cause(tmp_path):
    causes = {
        "nobody": "no utterance or recording has this name",
        "1": "several recordings have this name",
        "skipped": "was not aligned",
        "other": "none of its labels pairs",
        "same": "no boundary differs",
        "cut": "not a whole TextGrid",
        "nameless": 'Name the tiers "words" and "phones"',
        "twice/good": "is corrected in",
    }
    for name in ("good", *causes):
        said = {"other": alignment_of("mulo"), "same": SAID}.get(name, CORRECTED)
        corrected(tmp_path / f"{name}.TextGrid", [("", said)])
    text = (tmp_path / "good.TextGrid").read_text()
    (tmp_path / "cut.TextGrid").write_text(text[:400])
    (tmp_path / "nameless.TextGrid").write_text(
        text.replace('"words"', '"Mary"').replace('"phones"', '"John"')
    )
    utterances = list(map(whole, ["good", "ann/1", "ben/1", "other", "same", "cut", "nameless", "skipped"]))
    found = paired(tmp_path, utterances, dict.fromkeys(range(7), SAID))
    assert (list(found.references), found.files_used, len(found.problems)) == ([0], 1, len(causes))
    for name, cause in causes.items():
        assert any(
            line.startswith(f"{tmp_path / name}.TextGrid") and cause in line for line in found.problems
        )


def test_references_that_cannot_be_of_use_are_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="no such file or folder"):
        paired(tmp_path / "absent", [whole("a")])
    with pytest.raises(InputError, match="holds no TextGrid"):
        paired(tmp_path, [whole("a")])
    corrected(tmp_path / "b.TextGrid")
    with pytest.raises(InputError, match=r"b\.TextGrid: no utterance or recording has this name"):
        paired(tmp_path, [whole("a")])
