"""The front end and the projection that a Sphinx model's feat.params stands for."""

import math
import re
from collections.abc import Mapping

import torch
from torch import Tensor

from tiedstate.features.projection import stream_columns
from tiedstate.features.toolkits import ToolkitFrontEnd
from tiedstate.interop.readers.assembly import STORED_FEATURES
from tiedstate.interop.readers.files import UnsupportedError, require

_DEFAULTS = {
    **{"samprate": "16000", "frate": "100", "wlen": "0.025625", "alpha": "0.97", "nfilt": "40", "ncep": "13"},
    **{"lowerf": "133.33334", "upperf": "6855.4976", "transform": "legacy", "lifter": "0", "nfft": "0"},
    **{"unit_area": "yes", "round_filters": "yes", "dither": "no", "remove_dc": "no", "remove_noise": "no"},
    **{"feat": "1s_c_d_dd", "cmn": "live", "varnorm": "no"},
}
_OFF = ("agc", "doublebw", "logspec", "smoothspec", "warp_params")
_DITHER = 0.43  # the deviation of a one that is added to every fourth sample
# A frame's distance, and its weight: the cepstra, their short and long differences, and the second
# difference.
_TAPS = {"c": {0: 1}, "d": {2: 1, -2: -1}, "ld": {4: 1, -4: -1}, "dd": {3: 1, -1: -1, 1: -1, -3: 1}}
_ALL, _ZEROTH, _OTHERS = slice(None), slice(1), slice(1, None)
_POWER = [("c", _ZEROTH), ("d", _ZEROTH), ("dd", _ZEROTH)]
_LAYOUTS = {
    "s2_4x": [("c", _OTHERS), ("d", _OTHERS), ("ld", _OTHERS), *_POWER, ("dd", _OTHERS)],
    **dict.fromkeys(
        ("s3_1x39", "1s_12c_12d_3p_12dd"), (("c", _OTHERS), ("d", _OTHERS), *_POWER, ("dd", _OTHERS))
    ),
    **{
        f"1s_{kinds}": [(kind, _ALL) for kind in kinds.split("_")]
        for kinds in ("c", "c_d", "c_d_dd", "c_d_ld_dd")
    },
}


def sphinx_features(text: str, transform: Tensor | None) -> tuple[ToolkitFrontEnd, Tensor]:
    """`transform` is the model's LDA, (dims, features)."""
    require(text.strip(), "it is empty")
    given = _DEFAULTS | dict(re.findall(r"(?m)(?:^|\s)-([a-z_]+)[ \t]+(\S+)", re.sub("#.*", "", text)))
    for name in _OFF:
        if given.get(name, "no") not in ("no", "none", "false"):
            raise UnsupportedError(f"-{name} {given[name]}", STORED_FEATURES)
    front_end = _front_end(given)
    if int(given["nfft"]) not in (0, front_end.mfcc().fft_size):
        raise UnsupportedError(f"-nfft {given['nfft']}", STORED_FEATURES)
    scales = torch.ones(front_end.cepstra) if front_end.normalise_variance else _scales(given, front_end)
    projection = _differences(given["feat"], scales)
    projection = projection if transform is None else transform @ projection
    if "svspec" in given:
        projection = projection[[column for own in stream_columns(given["svspec"]) for column in own]]
    return front_end, projection


def _front_end(given: Mapping[str, str]) -> ToolkitFrontEnd:
    def is_on(name: str) -> bool:
        return given[name].lower() in ("yes", "true", "1")

    return ToolkitFrontEnd(
        toolkit="sphinx",
        sample_rate=int(float(given["samprate"])),
        cepstra=int(given["ncep"]),
        mel_bins=int(given["nfilt"]),
        low_frequency=float(given["lowerf"]),
        high_frequency=float(given["upperf"]),
        window="hamming",
        window_seconds=float(given["wlen"]),
        hop_seconds=1 / float(given["frate"]),
        pre_emphasis=float(given["alpha"]),
        lifter=0.0,
        dither=_DITHER * is_on("dither"),
        normalise=None if given["cmn"] == "none" else "utterance",
        normalise_variance=is_on("varnorm") and given["cmn"] != "none",
        remove_dc=is_on("remove_dc"),
        round_filters=is_on("round_filters"),
        unit_area=is_on("unit_area"),
        remove_noise=is_on("remove_noise"),
        halves_first_filter=given["transform"] == "legacy",
    )


def _scales(given: Mapping[str, str], front_end: ToolkitFrontEnd) -> Tensor:
    """From the orthonormal transform's cepstra to Sphinx's: (cepstra,)."""
    scales, lifter = torch.ones(front_end.cepstra), int(given["lifter"])
    require(given["transform"] in ("legacy", "dct", "htk"), "its transform is unknown")
    if given["transform"] != "dct":
        scales[0] = math.sqrt(2)
    if given["transform"] == "legacy":
        scales /= math.sqrt(2 * front_end.mel_bins)
    return scales * (1 + lifter // 2 * torch.sin(math.pi * torch.arange(len(scales)) / (lifter or 1)))


def _differences(name: str, scales: Tensor) -> Tensor:
    if spliced := re.fullmatch(r"[\d,]+(?::(\d\d?))?", name):
        return torch.diag(scales.repeat(2 * int(spliced[1] or 0) + 1))
    if name not in _LAYOUTS:
        raise UnsupportedError(f"-feat {name}", STORED_FEATURES)
    context = max(distance for kind, _ in _LAYOUTS[name] for distance in _TAPS[kind])
    taps = {
        kind: torch.tensor([[float(own.get(distance, 0)) for distance in range(-context, context + 1)]])
        for kind, own in _TAPS.items()
    }
    return torch.cat([torch.kron(taps[kind], torch.diag(scales))[rows] for kind, rows in _LAYOUTS[name]])
