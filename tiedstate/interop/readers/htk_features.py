"""The front end and the projection that HCopy's settings stand for."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.features.projection import delta_projection
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.toolkits import ToolkitFrontEnd
from tiedstate.interop.readers.assembly import STORED_FEATURES, ImportOptions, stored_features
from tiedstate.interop.readers.files import (
    ModelFiles,
    UnsupportedError,
    blamed_on,
    read_yaml,
    require,
    setting_lines,
)

_TICKS = 1e7  # a second
_SETTING = r"""(?:\w+\s*:\s*)?(\w+)\s*=\s*(".*"|'.*'|\S+)"""
_ANALYSIS = {"TARGETRATE", "WINDOWSIZE", "NUMCHANS"}  # a file that sets one is HCopy's
_DEFAULTS = {
    **{"WINDOWSIZE": 256000, "TARGETRATE": 100000, "PREEMCOEF": 0.97, "NUMCHANS": 20, "NUMCEPS": 12},
    **{"CEPLIFTER": 22, "LOFREQ": -1, "HIFREQ": -1, "ADDDITHER": 0, "USEPOWER": 0, "ZMEANSOURCE": 0},
    **{"DELTAWINDOW": 2, "ACCWINDOW": 2, "THIRDWINDOW": 2, "ENORMALISE": 1, "RAWENERGY": 1},
}
_FIXED = {"USEHAMMING": 1, "SIMPLEDIFFS": 0, "V1COMPAT": 0, "DOUBLEFFT": 0, "WARPFREQ": 1, "CEPSCALE": 1}
_FILES_OF_NORMALISATION = ("CMEANDIR", "VARSCALEDIR", "VARSCALEFN", "MATTRANFN")
_TRUTHS = {"T": 1.0, "TRUE": 1.0, "F": 0.0, "FALSE": 0.0}


def htk_features(
    files: ModelFiles, kind: str, widths: Sequence[int], options: ImportOptions
) -> tuple[AnyFrontEnd, Tensor]:
    """For a model of a `kind` such as MFCC_0_D_A, whose streams have `widths`."""
    given, (base, *qualifiers) = _settings(files, options), kind.split("_")
    with blamed_on(files.path):
        if options.stored_features or base == "USER":
            front_end, projection = stored_features(
                sum(widths), float(given.get("TARGETRATE", 100000)) / _TICKS
            )
        elif base != "MFCC":
            raise UnsupportedError(f"{base} features", STORED_FEATURES)
        elif not given:
            raise InputError(
                "has no settings of HCopy. Name them, with `tiedstate import feature_config=PATH`. "
                f"{STORED_FEATURES}",
                files.path,
            )
        else:
            front_end, projection = _computed(given, qualifiers, options, files)
        orders, has_energy = 1 + sum(map(qualifiers.count, "DAT")), bool({"E", "0"} & {*qualifiers})
        if len(widths) > 1 and has_energy and widths[-1] == orders - ("N" in qualifiers):
            # The last stream gathers the energy terms, each of which ends the columns of its order.
            step = (sum(widths) + ("N" in qualifiers)) // orders
            energies = list(range(sum(widths) - 1, -1, -step))[: widths[-1]][::-1]
            projection = projection[[row for row in range(sum(widths)) if row not in energies] + energies]
        return front_end, projection


def _computed(
    given: Mapping[str, Any], qualifiers: Sequence[str], options: ImportOptions, files: ModelFiles
) -> tuple[ToolkitFrontEnd, Tensor]:
    own = {name: _number(given.get(name, default)) for name, default in (_DEFAULTS | _FIXED).items()}
    refused = [f"{name} = {given[name]}" for name, value in _FIXED.items() if own[name] != value]
    refused += [name for name in _FILES_OF_NORMALISATION if name in given]
    if "E" in qualifiers:
        scaled = own["ENORMALISE"] or not own["RAWENERGY"] or "0" in qualifiers
        refused += ["_E with ENORMALISE, _Z or _0"] * bool(
            scaled or ("Z" in qualifiers and "N" not in qualifiers)
        )
    if refused:
        raise UnsupportedError(refused[0], STORED_FEATURES)
    rate = (
        options.sample_rate or given.get("samplerate") or (_TICKS / float(given.get("SOURCERATE", math.inf)))
    )
    if not rate:
        raise InputError(
            "does not say its sample rate. Give it, as in `tiedstate import sample_rate=16000`.", files.path
        )
    rate = round(rate)
    front_end = ToolkitFrontEnd(
        toolkit="htk",
        sample_rate=rate,
        cepstra=int(own["NUMCEPS"]) + 1,
        mel_bins=int(own["NUMCHANS"]),
        low_frequency=max(own["LOFREQ"], 0),
        high_frequency=own["HIFREQ"] if own["HIFREQ"] > 0 else None,
        window="hamming",
        window_seconds=int(own["WINDOWSIZE"] * rate / _TICKS) / rate,
        hop_seconds=int(own["TARGETRATE"] * rate / _TICKS) / rate,
        pre_emphasis=own["PREEMCOEF"],
        lifter=own["CEPLIFTER"],
        energy="E" in qualifiers,
        dither=abs(own["ADDDITHER"]) / math.sqrt(3),
        normalise="utterance" if "Z" in qualifiers else None,
        remove_dc=bool(own["ZMEANSOURCE"]),
        magnitudes=not own["USEPOWER"],
    )
    windows = [int(own[f"{name}WINDOW"]) for name in ("DELTA", "ACC", "THIRD") if name[0] in qualifiers]
    require(all(0 < window <= 10 for window in windows), "a window of its deltas is out of range")
    count = front_end.cepstra
    deltas = delta_projection(count, windows).unflatten(0, (-1, count))
    deltas[:, 0] *= 1 if front_end.energy else math.sqrt(2)  # HTK scales the zeroth cepstrum like the others
    rows = [*range(1, count), *[0] * bool({"E", "0"} & {*qualifiers})]
    projection = deltas[:, rows].flatten(0, 1)
    return front_end, torch.cat(
        [projection[: count - 1], projection[count:]]
    ) if "N" in qualifiers else projection


def _number(value: Any) -> float:
    return _TRUTHS[text] if (text := str(value).upper()) in _TRUTHS else float(value)


def _settings(files: ModelFiles, options: ImportOptions) -> dict[str, Any]:
    """Those of the named file, or of the first beside the model. Prosodylab's aligner keeps them in YAML."""
    if options.feature_config:
        files, names = ModelFiles(options.feature_config), [options.feature_config.name]
    else:
        names = [name for name in files if re.search(r"(?i)config|\.(cfg|conf)$", name)]
    found = []
    for name in names:
        with files.reading_text(name) as text:
            if name.endswith(".yaml"):
                stored: Any = read_yaml(text)
                found.append({**stored["HCopy"], "samplerate": float(stored["samplerate"])})
            elif options.feature_config or any(name in text.upper() for name in _ANALYSIS):
                lines = setting_lines(text, _SETTING, "NUMCHANS = 26")
                found.append({line[1].upper(): line[2].strip("\"'") for line in lines})
    analyses = [own for own in found if own.keys() & _ANALYSIS]
    for name in {**_DEFAULTS, **_FIXED}:
        if len({str(own.get(name)) for own in analyses}) > 1:
            raise InputError(
                f"has configurations that differ in {name}. Name HCopy's as feature_config.", files.path
            )
    return {name: value for own in analyses for name, value in own.items()}
