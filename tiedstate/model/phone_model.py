"""A model boiled down to one Gaussian for each phone state, which is cheap enough to score everywhere."""

import numpy as np
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops import Mixtures
from tiedstate.ops.ragged import row_ids, row_splits
from tiedstate.ops.statistics import GaussianStats

_FILLER_SHARE = 0.1
_MIN_VARIANCE = 1e-6
_FRAMES_AT_ONCE = 2**15


def single_gaussians(means: Tensor, variances: Tensor) -> Mixtures:
    ones = torch.ones(len(means))
    return Mixtures.unshared(means, variances, ones, ones.long())


def phone_model(model: AcousticModel) -> Mixtures:
    """For each phone and state in turn, the Gaussian with the moments of all its tied states together."""
    mixtures = model.mixtures.without_background()
    means, variances = mixtures.means.double(), mixtures.variances.double()
    moments = torch.cat([torch.ones_like(means[:, :1]), means, variances + means**2], dim=1)
    by_state = torch.nn.functional.embedding_bag(
        mixtures.row_gaussians,
        moments,
        mixtures.row_offsets[:-1],
        mode="sum",
        per_sample_weights=mixtures.row_weights.double(),
    )
    tables = model.tying.table.flatten(0, 1).numpy()
    members = np.stack([np.bincount(each.ravel(), minlength=mixtures.num_states) > 0 for each in tables])
    pooled = (torch.from_numpy(members) * (1 + model.occupancy.double())) @ by_state
    return single_gaussians(*GaussianStats(pooled).fit(pooled.new_tensor(_MIN_VARIANCE)))


def phone_scores(frames: Tensor, sketch: Mixtures, phones: int) -> Tensor:
    """The log density of each phone's best state: (frames, dims) to (frames, phones)."""
    blocks = (ops.score_states(block, sketch) for block in frames.split(_FRAMES_AT_ONCE))
    return torch.cat([block.view(len(block), phones, -1).amax(dim=2) for block in blocks])


def with_filler(model: AcousticModel) -> Mixtures:
    """Mixtures for scoring alone, in which the middle of a pause may also hold untranscribed speech.

    That state gains the whole sketch. It fits any speech worse than the right words, and better than wrong
    ones.
    """
    own, sketch = model.mixtures.without_background(), phone_model(model)
    middle = model.tying.table[SILENCE_PHONE, model.tying.states_per_phone // 2, 0, 0, 0]
    added, total = sketch.num_gaussians, own.num_gaussians + sketch.num_gaussians
    states = torch.cat([row_ids(own.row_offsets), middle.long().expand(added)])
    order = states.argsort(stable=True)
    return Mixtures(
        means=torch.cat([own.means, sketch.means]),
        variances=torch.cat([own.variances, sketch.variances]),
        codebook_offsets=torch.tensor([0, total]),
        state_codebooks=torch.zeros_like(own.state_codebooks),
        row_offsets=row_splits(states.bincount()),
        row_gaussians=torch.cat([own.row_gaussians, torch.arange(own.num_gaussians, total)])[order],
        row_weights=torch.cat([own.row_weights, torch.full((added,), _FILLER_SHARE / added)])[order],
        background=own.background,
    )
