import pytest

from tests.corpus.transcripts.reading import read
from tiedstate.base.errors import InputError

SLOTS = {"a": 500, "b": 2600, "c": 3000, "d": 5200}


def eaf(*tiers, media=""):
    slots = "".join(f'<TIME_SLOT TIME_SLOT_ID="{id}" TIME_VALUE="{time}"/>' for id, time in SLOTS.items())
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT>'
        f'<HEADER TIME_UNITS="milliseconds">{media}</HEADER>'
        f'<TIME_ORDER>{slots}<TIME_SLOT TIME_SLOT_ID="x"/></TIME_ORDER>\n{"".join(tiers)}'
        "</ANNOTATION_DOCUMENT>"
    )


def tier(name, *annotations, **attributes):
    rest = "".join(f' {key.upper()}="{value}"' for key, value in attributes.items())
    inside = "".join(f"<ANNOTATION>{annotation}</ANNOTATION>" for annotation in annotations)
    return f'<TIER TIER_ID="{name}"{rest}>{inside}</TIER>'


def aligned(id, slots, text):
    return (
        f'<ALIGNABLE_ANNOTATION ANNOTATION_ID="{id}" TIME_SLOT_REF1="{slots[0]}" TIME_SLOT_REF2="{slots[1]}">'
        f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION>"
    )


def below(id, parent, text):
    value = f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE>"
    return f'<REF_ANNOTATION ANNOTATION_ID="{id}" ANNOTATION_REF="{parent}">{value}</REF_ANNOTATION>'


ANN = tier("Ann", aligned(1, "ab", "one &amp;\n twö"))
SAID = [("Ann", 0.5, 2.6, "one & twö")]


def test_participants_or_else_tiers_are_speakers(tmp_path):
    found = read(tmp_path, "eaf", eaf(ANN, tier("t2", aligned(2, "cd", "three"), participant="Bo")))
    assert (found.segments, found.warnings) == ([*SAID, ("Bo", 3, 5.2, "three")], [])


def test_a_dependent_tier_of_any_name_is_not_speech(tmp_path):
    found = read(tmp_path, "eaf", eaf(tier("xyz", below(2, 1, "eins"), parent_ref="Ann"), ANN))
    assert found.segments == SAID
    assert found.warns('"xyz" is left out', "data.tiers")


def test_a_tiers_type_may_say_that_it_is_not_speech(tmp_path):
    hands = tier("hands", aligned(2, "cd", "waves"), linguistic_type_ref="gesture")
    assert read(tmp_path, "eaf", eaf(ANN, hands)).segments == SAID


def test_interlinear_text_is_read_from_below_its_references(tmp_path):
    content = eaf(
        tier("ref@Ann", aligned(1, "ab", "story.001")),
        tier("ft@Ann", below(2, 1, "eins zwei"), parent_ref="ref@Ann"),
        tier("tx@Ann", below(3, 1, "one two"), parent_ref="ref@Ann"),
        tier("mb@Ann", below(4, 3, "on"), below(5, 3, "-e"), parent_ref="tx@Ann"),
    )
    assert read(tmp_path, "eaf", content).segments == [("Ann", 0.5, 2.6, "one two")]
    assert read(tmp_path, tiers="mb@*").segments == [("Ann", 0.5, 2.6, "on -e")]


def test_annotations_that_meet_at_a_slot_with_no_time_are_joined(tmp_path):
    content = eaf(tier("Ann", aligned(1, "ax", "one"), aligned(2, "xb", "two"), aligned(3, "cz", "lost")))
    found = read(tmp_path, "eaf", content)
    assert found.segments == [("Ann", 0.5, 2.6, "one two")]
    assert found.warns("no times", '"lost"')


def test_the_recordings_own_time_origin_is_added(tmp_path):
    media = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///film.mp4" TIME_ORIGIN="9000"/>'
    media += '<MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/talk.wav" TIME_ORIGIN="1500"/>'
    assert read(tmp_path, "eaf", eaf(ANN, media=media)).segments == [("Ann", 2, 4.1, "one & twö")]


def test_annotations_that_refer_to_each_other_end_no_run(tmp_path):
    loop = tier("loop", below(2, 3, "a"), below(3, 2, "b"), parent_ref="loop")
    assert read(tmp_path, "eaf", eaf(ANN, loop)).segments == SAID


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<ANNOTATION_DOCUMENT>", '<!DOCTYPE a [<!ENTITY amp2 "x">]><ANNOTATION_DOCUMENT>', "has a DOCTYPE"),
        ("</ANNOTATION_DOCUMENT>", "", "line 4: this is not a whole ELAN file"),
        ("ANNOTATION_DOCUMENT", "html", "not an ELAN file"),
        ("milliseconds", "PAL-frames", "milliseconds"),
    ],
)
def test_a_file_that_is_unsafe_or_broken_is_refused_by_name(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"talk.eaf.*{cause}"):
        read(tmp_path, "eaf", eaf(ANN).replace(old, new))
