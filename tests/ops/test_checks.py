"""Arguments that are damaged at random give an error or a result, and never reach past an array."""

import contextlib
import dataclasses
import random

import pytest
import torch

from tiedstate import ops

FRAMES = torch.randn(6, 3, generator=torch.Generator().manual_seed(0))
MIXTURES = ops.Mixtures.unshared(FRAMES[:4], torch.ones(4, 3), torch.full((4,), 0.5), torch.tensor([2, 2]))
STATES, BAND = torch.tensor([0, 1, 0]), ops.Band.full(torch.tensor([6]), torch.tensor([3]))
GRAPHS = ops.Graphs(*torch.zeros(3, 3), torch.tensor([0, 0, 1, 2]), torch.tensor([0, 1]), torch.zeros(2))


def run_all(mixtures=MIXTURES, states=STATES, graphs=GRAPHS, band=BAND):
    scores = ops.score(FRAMES, mixtures, states, band)
    ops.viterbi(scores, graphs, band)
    return ops.accumulate(FRAMES, mixtures, states, band, ops.forward_backward(scores, graphs, band).cells)


def with_part(name, damage):
    for key, record in {"graphs": GRAPHS, "band": BAND}.items():
        if name in record._fields:
            return {key: record._replace(**{name: damage(getattr(record, name))})}
    if name == "states":
        return {name: damage(STATES)}
    return {"mixtures": dataclasses.replace(MIXTURES, **{name: damage(getattr(MIXTURES, name))})}


INDICES = ("states", "row_offsets", "row_gaussians", "arc_offsets", "arc_sources", *ops.Band._fields[:3])


@pytest.mark.parametrize("name", [*INDICES, "row_weights", "start", "final", "loop", "arc_weights"])
def test_a_tensor_that_is_too_short_is_refused(name):
    with pytest.raises(ValueError, match="expected"):
        run_all(**with_part(name, lambda values: values[:-1]))


@pytest.mark.parametrize("name", INDICES)
@pytest.mark.parametrize("wild", [-100, 10**9])
def test_an_index_out_of_range_is_refused_wherever_it_stands(name, wild):
    for place in (0, 1, -1):
        given = with_part(
            name, lambda values, place=place: values.index_put((torch.tensor(place),), torch.tensor(wild))
        )
        with pytest.raises(ValueError, match="expected"):
            run_all(**given)


def test_indices_that_are_a_little_off_give_an_error_or_whole_frames():
    rng, results = random.Random(0), 0
    for _ in range(400):
        given = with_part(
            rng.choice(INDICES), lambda old: old + torch.tensor(rng.choices([-1, 0, 0, 0, 1], k=len(old)))
        )
        with contextlib.suppress(ValueError):
            assert float(run_all(**given).gaussians.occupancy.sum()) == pytest.approx(6, abs=1e-3)
            results += 1
    assert 0 < results < 400
