"""The states and arcs of phone HMMs, as compiled searches read them."""

import numpy as np
import torch

from tiedstate.base.devices import CPU
from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.ops.compiled import record

# The two transitions are log probabilities.
HMM_STATE = record(tied_state=np.uint32, self_loop=np.float32, forward=np.float32)


def hmm_states(model: AcousticModel, phones: Array, tied_states: Array) -> Array:
    """The records of some HMMs, from their phones (n,) and tied states: (n, states per phone).

    In a plain chain the last state's `forward` leaves the phone. In any other HMM, none does.
    """
    states = np.empty(tied_states.shape, HMM_STATE)
    states["tied_state"] = tied_states
    if model.transitions:
        arcs = log_arcs(model, phones, tied_states)[1]
        states["self_loop"], states["forward"] = arcs.diagonal(0, 1, 2), arcs.diagonal(1, 1, 2)
        states["forward"][:, -1] = -np.inf
        return states
    self_loop = model.self_loop.cpu().double().numpy()[phones]
    with np.errstate(divide="ignore"):
        states["self_loop"], states["forward"] = np.log(self_loop), np.log1p(-self_loop)
    return states


def log_arcs(model: AcousticModel, phones: Array, tied_states: Array) -> tuple[Array, Array]:
    """Of a model that has `transitions`: the log weights of entering each state, and of each state's row.

    Returns:
        (n, states per phone) and (n, states per phone, states per phone + 1)
    """
    assert model.transitions
    transitions, count = model.transitions.to(CPU), tied_states.shape[1]
    phone_states = torch.from_numpy(phones[:, None] * count + np.arange(count))
    entries, rows = transitions.log_weights()
    places = transitions.rows_of(phone_states, torch.from_numpy(tied_states.astype(np.int64, order="C")))
    return entries.numpy()[phones], rows.numpy()[places.numpy()]
