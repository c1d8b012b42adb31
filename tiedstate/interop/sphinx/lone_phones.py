"""Words of one phone, which PocketSphinx scores as if silence came next, whatever does.

The states that it reads there become mixtures of the states for every right neighbour.
"""

import dataclasses

import torch
from torch import Tensor

from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import SILENCE_PHONE, Position, Tying

_MIN_OCCUPANCY = 1.0


def pool_right_contexts(model: AcousticModel, lexicon: Lexicon) -> tuple[AcousticModel, Tensor]:
    """Give the phones that are words a pooled state before silence.

    Returns:
        The model with new states at the end of its tying, and no mixtures for them yet.
        The proportions in which the new states mix the old, (new states, old states).
    """
    words = {variant.phones for variants in lexicon.entries.values() for variant in variants}
    is_word = torch.tensor([(phone,) in words for phone in model.phones])
    table, old_states = model.tying.table.clone(), model.tying.num_states
    by_right = table[..., Position.ALONE]  # (phones, states per phone, left, right)
    varies = (by_right != by_right[..., :1]).any(dim=-1) & is_word[:, None, None]
    if not varies.any():
        return model, torch.zeros(0, old_states)
    groups, numbers = by_right[varies].long().unique(dim=0, return_inverse=True)
    by_right[..., SILENCE_PHONE][varies] = old_states + numbers.int()
    occupancy = model.occupancy.float().clamp(min=_MIN_OCCUPANCY)
    proportions = torch.zeros(len(groups), old_states).scatter_(1, groups, occupancy[groups])
    pooled = dataclasses.replace(
        model, tying=Tying(table), occupancy=torch.nn.functional.pad(model.occupancy, (0, len(groups)))
    )
    return pooled, proportions / proportions.sum(dim=1, keepdim=True)
