"""The states of phone HMMs, as compiled searches read them."""

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.ops.compiled import record

# The two transitions are log probabilities.
HMM_STATE = record(tied_state=np.uint32, self_loop=np.float32, forward=np.float32)


def hmm_states(model: AcousticModel, phones: Array, tied_states: Array) -> Array:
    """The records of some HMMs, from their phones (n,) and tied states: (n, states per phone)."""
    self_loop = model.self_loop.cpu().double().numpy()[phones]
    states = np.empty(tied_states.shape, HMM_STATE)
    states["tied_state"] = tied_states
    with np.errstate(divide="ignore"):
        states["self_loop"], states["forward"] = np.log(self_loop), np.log1p(-self_loop)
    return states
