"""Priors for a corpus so small that many phones are heard only a few times.

Left to their own frames, a rare phone's states learn whatever lay beside it in the first alignment, such as a
pause. So a state's Gaussian is drawn towards that of the same state of all phones with its base letter, as
"t" is of "t̪" and "tʰ". That is drawn towards the Gaussian of those phones as a whole, and that towards all
speech. Silence has frames enough, and gets no prior.
"""

import unicodedata

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.transfers import send
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops.statistics import GaussianStats

_SPEECH_PRIOR = 20.0  # frames of all speech, in the Gaussian of a base letter
_MARKS = ("Mn", "Lm", "Nd", "Sk")  # Unicode's diacritics, modifier letters, digits and tone letters
_MIN_OCCUPANCY = 1e-10


def base_letters(phone: str) -> str:
    """The phone without its diacritics, and its marks of length, tone and stress."""
    parts = unicodedata.normalize("NFD", phone)
    return "".join(part for part in parts if unicodedata.category(part) not in _MARKS) or phone


def towards_phones(
    model: AcousticModel, stats: GaussianStats, prior: float, min_occupancy: float
) -> GaussianStats:
    """The moments of each Gaussian (gaussians,), once `prior` frames are shared among those of its codebook.

    A Gaussian keeps its own occupancy, but for one of speech that is raised to `min_occupancy`.
    """
    mixtures, states_per_phone = model.mixtures, model.tying.states_per_phone
    letters = np.unique([base_letters(phone) for phone in model.phones], return_inverse=True)[1]
    phone_states = _phone_states(model)[mixtures.gaussian_codebooks]
    phones, states = phone_states // states_per_phone, phone_states % states_per_phone
    owners = send(letters, model.device)[phones] * states_per_phone + states
    is_speech = (phones != SILENCE_PHONE).unsqueeze(1)

    speech = _one_frame((stats.values * is_speech).sum(dim=0))
    by_state = stats.pooled(owners, len(letters) * states_per_phone).values.unflatten(0, (len(letters), -1))
    by_letter = _one_frame(by_state.sum(dim=1, keepdim=True) + _SPEECH_PRIOR * speech)
    parents = _one_frame(by_state + prior * by_letter).flatten(0, 1)[owners]
    shares = prior / mixtures.codebook_offsets.diff()[mixtures.gaussian_codebooks].unsqueeze(1)
    smoothed = _one_frame(stats.values + shares * parents) * stats.values[:, :1].clamp(min=min_occupancy)
    return GaussianStats(torch.where(is_speech, smoothed, stats.values))


def towards_mean_duration(loops: Tensor, visits: Tensor, prior: float) -> tuple[Tensor, Tensor]:
    """Add `prior` stays of the mean length to each state of speech. All are (phones, states per phone)."""
    is_speech = (torch.arange(len(loops), device=loops.device) != SILENCE_PHONE).unsqueeze(1)
    added = is_speech * prior / ((visits - loops) * is_speech).sum().clamp(min=_MIN_OCCUPANCY)
    return loops + added * (loops * is_speech).sum(), visits + added * (visits * is_speech).sum()


def _phone_states(model: AcousticModel) -> Tensor:
    """The first of the phone states that use each codebook, as phone × states per phone + state."""
    of_states, mixtures = send(model.tying.members.byte().argmax(dim=0), model.device), model.mixtures
    return of_states.new_zeros(mixtures.num_codebooks).scatter_reduce_(
        0, mixtures.state_codebooks, of_states, "amin", include_self=False
    )


def _one_frame(moments: Tensor) -> Tensor:
    return moments / moments[..., :1].clamp(min=_MIN_OCCUPANCY)
