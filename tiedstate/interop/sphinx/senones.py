"""The model definition, which gives every triphone its senones: Sphinx's word for tied states.

The first senones must be those of the context-independent phones. Each is a copy of the tied state that its
phone state uses most, and the model's own states follow them.
"""

from collections.abc import Iterator
from itertools import product

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import FIRST_SPEECH_PHONE, GARBAGE_PHONE, Position

_MAX_PHONES = 255
_MAX_STATES_PER_PHONE = 5
_MAX_SENONES = 2**15 - 2
_MAX_SEQUENCES = 2**16 - 1
_POSITIONS = {Position.INSIDE: "i", Position.FIRST: "b", Position.LAST: "e", Position.ALONE: "s"}


def refuse_too_large(model: AcousticModel) -> None:
    phones, states = model.self_loop.shape
    fewer_states = "Train with fewer tied states, as with tying/stop=budget."
    _check_limit(phones, _MAX_PHONES, "phones", "Train with a lexicon that has fewer.")
    _check_limit(states, _MAX_STATES_PER_PHONE, "states in a phone", "Train with states_per_phone=3.")
    _check_limit(model.tying.num_states, _MAX_SENONES - phones * states, "tied states", fewer_states)
    sequences = len(model.tying.table.movedim(1, -1).reshape(-1, states).unique(dim=0))
    _check_limit(sequences, _MAX_SEQUENCES - phones, "distinct triphones", fewer_states)


def _check_limit(count: int, limit: int, what: str, cure: str) -> None:
    if count > limit:
        raise InputError(f"This model has {count:,} {what}, and PocketSphinx holds {limit:,}. {cure}")


def phone_order(model: AcousticModel) -> list[int]:
    """PocketSphinx finds a phone by binary search."""
    return sorted(range(len(model.phones)), key=model.phones.__getitem__)


def senone_states(model: AcousticModel) -> Tensor:
    """The tied state that each senone stands for: (senones,)."""
    used = model.tying.table[phone_order(model)].flatten(0, 1).flatten(1).long()
    commonest = used.gather(1, model.occupancy[used].argmax(dim=1, keepdim=True))
    return torch.cat([commonest.flatten(), torch.arange(model.tying.num_states)])


def definition_lines(model: AcousticModel) -> Iterator[str]:
    """The text of `mdef`."""
    names, order, (phones, states) = model.phones, phone_order(model), model.self_loop.shape
    speech = [phone for phone in order if phone >= FIRST_SPEECH_PHONE]
    contexts = [phone for phone in order if phone != GARBAGE_PHONE]  # every filler is silence as a context
    triphones = len(speech) * len(contexts) ** 2 * len(Position)
    yield "0.3"
    yield f"{phones} n_base"
    yield f"{triphones} n_tri"
    yield f"{(phones + triphones) * (states + 1)} n_state_map"
    yield f"{phones * states + model.tying.num_states} n_tied_state"
    yield f"{phones * states} n_tied_ci_state"
    yield f"{phones} n_tied_tmat"
    yield "# phone, left, right, position in the word, kind, transition matrix, senones"
    for place, phone in enumerate(order):
        senones = " ".join(str(place * states + state) for state in range(states))
        yield f"{names[phone]} - - - {'n/a' if phone in speech else 'filler'} {place} {senones} N"
    for phone in speech:
        table = (model.tying.triphones(phone) + phones * states).tolist()
        place = order.index(phone)
        for left, right, (position, letter) in product(contexts, contexts, _POSITIONS.items()):
            senones = " ".join(map(str, table[left][right][position]))
            yield f"{names[phone]} {names[left]} {names[right]} {letter} n/a {place} {senones} N"


def transition_matrices(model: AcousticModel) -> Tensor:
    """(phones, states per phone, states per phone + 1), in which the last column leaves the phone."""
    self_loop = model.self_loop[phone_order(model)]
    pad = torch.nn.functional.pad
    return pad(self_loop.diag_embed(), (0, 1)) + pad((1 - self_loop).diag_embed(), (1, 0))
