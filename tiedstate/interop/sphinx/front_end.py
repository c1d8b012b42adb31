"""Making PocketSphinx compute a model's features.

Its deltas differ from ours, so it is told to splice plain cepstra. Its feature transform then applies
the lifter and the model's projection, whether that holds deltas or LDA.
"""

import logging
import math

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.toolkits import ToolkitFrontEnd
from tiedstate.model.acoustic import AcousticModel

_TYPICAL_LOG_ENERGY = 14.0  # of a mel bin, in speech at an ordinary level
_MAX_MEL_BINS = 255
_log = logging.getLogger(__name__)


def front_end_of(model: AcousticModel) -> FrontEnd:
    if isinstance(model.front_end, ToolkitFrontEnd):
        raise InputError(
            "This model keeps another toolkit's front end. Export it with format=htk or format=kaldi."
        )
    if not isinstance(model.front_end, FrontEnd):
        raise InputError(
            "This model takes external features, which PocketSphinx cannot compute. Export it with "
            "format=htk or format=kaldi, or train a model on audio."
        )
    return model.front_end


def feature_transform(model: AcousticModel) -> Tensor:
    """From spliced cepstra without a lifter to the model's features: (dims, spliced dims)."""
    front_end, projection = front_end_of(model), model.projector().matrix
    if not front_end.lifter or front_end.normalise_variance:  # which undoes a lifter
        return projection
    orders = torch.arange(projection.shape[1]) % front_end.cepstra
    return projection * (1 + front_end.lifter / 2 * torch.sin(math.pi * orders / front_end.lifter))


def feature_parameters(front_end: FrontEnd, spliced_dims: int) -> dict[str, object]:
    """The settings for feat.params. Warns where PocketSphinx can only come close."""
    rate = front_end.sample_rate
    if rate is None:
        raise InputError("The model's front end has no sample rate. Export a trained model.")
    frame_rate = round(1 / front_end.frame_seconds)
    _refuse_unsupported(front_end, same_hop=round(rate / frame_rate) / rate == front_end.frame_seconds)
    _warn_of_differences(front_end)
    context = spliced_dims // front_end.cepstra // 2
    return {
        "samprate": rate,
        "frate": frame_rate,
        # A little over, because PocketSphinx rounds down when it chooses the size of its FFT.
        "wlen": (round(front_end.window_seconds * rate) + 0.25) / rate,
        "alpha": front_end.pre_emphasis,
        "dither": "yes" if front_end.dither else "no",
        "seed": 1,
        "remove_dc": "yes",
        "remove_noise": "no",
        "nfilt": front_end.mel_bins,
        "lowerf": front_end.low_frequency,
        "upperf": front_end.high_frequency or rate / 2,
        "round_filters": "no",
        "unit_area": "no",
        "transform": "dct",
        "lifter": 0,
        "ncep": front_end.cepstra,
        "ceplen": front_end.cepstra,
        "feat": f"{front_end.cepstra}:{context}",
        "agc": "none",
        "cmn": "batch",
        "cmninit": round(_TYPICAL_LOG_ENERGY * math.sqrt(front_end.mel_bins)),
        "varnorm": "yes" if front_end.normalise_variance else "no",
    }


def _refuse_unsupported(front_end: FrontEnd, *, same_hop: bool) -> None:
    def refuse(reason: str, cure: str) -> None:
        raise InputError(f"PocketSphinx {reason}. Train with front_end.{cure}.")

    if front_end.kind != "mfcc":
        refuse("computes only MFCCs", "kind=mfcc")
    if front_end.energy:
        refuse("cannot put the frame's energy in place of the zeroth cepstrum", "energy=false")
    if not same_hop:
        refuse("needs a whole number of frames a second", "hop_seconds=0.01")
    if front_end.mel_bins > _MAX_MEL_BINS:
        refuse(f"takes up to {_MAX_MEL_BINS} mel bins", "mel_bins=23")


def _warn_of_differences(front_end: FrontEnd) -> None:
    if front_end.window != "hamming":
        _log.warning(
            "PocketSphinx has only the Hamming window, and this model was trained with %s, so its features "
            "will differ a little. To match them, train with front_end.window=hamming.",
            front_end.window,
        )
    if front_end.normalise_on == "speech":
        _log.warning(
            "PocketSphinx takes the cepstral mean over pauses too, and this model over speech alone. Cut "
            "long pauses off the recordings, or train with front_end.normalise_on=all."
        )
    if front_end.normalise != "utterance":
        _log.warning(
            "PocketSphinx removes each utterance's cepstral mean, and this model was trained on each "
            "speaker's. To match it, train with front_end.normalise=utterance."
        )
