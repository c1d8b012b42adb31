import numpy as np
import pytest

from tests.align.made_up import alignment_of
from tiedstate.align.offsets import with_offsets
from tiedstate.align.reference import Reference, times_of

SAID = alignment_of("tata . si na")


def reference_of(alignment, late):
    """`late` maps a time to how late the aligner is there."""
    words, phones = times_of(alignment.words), times_of(alignment.phones)
    return Reference(*(times - np.vectorize(late, otypes=[float])(times) for times in (words, phones)))


def shifts_of(references, alignment=SAID, span=(0, 1000)):
    """In ms, for each utterance with a reference, and last for one without."""
    alignments = dict.fromkeys(range(len(references) + 1), alignment)
    moved = with_offsets(alignments, dict(enumerate(references)), dict.fromkeys(alignments, span))
    return [
        (1000 * (times_of(found.phones) - times_of(alignment.phones))).round() for found in moved.values()
    ]


def before_pauses(time):
    return 0.03 * (time in (0.9, 1.4))


def test_an_offset_is_learnt_for_its_class_and_shrunk_when_examples_are_few():
    few, many = (shifts_of([reference_of(SAID, before_pauses)] * count)[-1] for count in (1, 200))
    assert many[[3, 7], 1] == pytest.approx(-30, abs=1)
    assert abs(many[:, 0]).max() <= 1
    assert -20 < few[3, 1] < 0


def test_a_gross_miss_hardly_moves_an_offset():
    references = [reference_of(SAID, before_pauses)] * 30
    gross = reference_of(SAID, lambda time: -2.0 * (time == 1.4))
    assert abs(shifts_of([*references, gross])[-1] - shifts_of(references)[-1]).max() <= 2


def test_no_utterance_is_moved_by_its_own_reference():
    others = [reference_of(SAID, before_pauses)] * 3
    early, late = (shifts_of([reference_of(SAID, lambda _, by=by: by), *others]) for by in (-0.02, 0.02))
    assert early[0].any()
    assert (early[0] == late[0]).all()
    assert (early[1] != late[1]).any()


def test_one_long_recording_is_held_out_from_itself_in_stretches():
    long = alignment_of("ta . " * 200)
    shifts, _ = shifts_of([reference_of(long, lambda time: 0.02 * (time < 20.55))], long)
    is_first = times_of(long.phones)[:, 1] < 20.55
    assert not shifts[is_first].any()
    assert (shifts[~is_first] < 0).all()


def test_references_without_phones_move_only_the_edges_of_words():
    given = reference_of(SAID, lambda _: 0.02)
    shifts = shifts_of([Reference(given.words, np.full_like(given.phones, np.nan))] * 20)[-1]
    assert (shifts[:, 1] < -10).tolist() == [False, False, False, True, False, True, False, True]
    assert not shifts[[0, 1, 2, 4, 6], 1].any()


@pytest.mark.parametrize("seed", range(10))
def test_boundaries_stay_in_order_and_within_the_audio(seed):
    rng = np.random.default_rng(seed)
    quick = alignment_of("tata . si na . lo", phone=rng.choice([0.004, 0.03]))
    span = quick.words[0].start - 0.005, quick.words[-1].end + 0.0055
    late = {time: rng.normal(0, 0.05) for time in times_of(quick.phones).ravel()}
    shifts = shifts_of([reference_of(quick, late.get)] * 60, quick, span)[-1]
    before = 1000 * times_of(quick.phones).ravel()
    gaps, new_gaps = np.diff(before).round(), np.diff(before + shifts.ravel()).round()
    assert shifts.any()
    assert (new_gaps >= np.minimum(gaps, 10)).all()
    assert not new_gaps[gaps == 0].any()
    assert shifts[0, 0] >= -5
    assert shifts[-1, 1] <= 5
