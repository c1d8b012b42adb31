"""Montreal Forced Aligner's models: Kaldi's files, with the settings in meta.json or meta.yaml."""

import json
from typing import Any

from tiedstate.interop.readers import kaldi
from tiedstate.interop.readers.assembly import STORED_FEATURES, ForeignModel, ImportOptions, stored_features
from tiedstate.interop.readers.files import ModelFiles, UnsupportedError, read_yaml

SETTINGS_FILES = ("meta.json", "meta.yaml")
_KALDI_NAMES = {
    **{"sample_frequency": "sample-frequency", "frame_length": "frame-length", "frame_shift": "frame-shift"},
    **{"low_frequency": "low-freq", "high_frequency": "high-freq", "num_mel_bins": "num-mel-bins"},
    **{"num_coefficients": "num-ceps", "cepstral_lifter": "cepstral-lifter", "use_energy": "use-energy"},
    **{"preemphasis_coefficient": "preemphasis-coefficient", "dither": "dither", "snip_edges": "snip-edges"},
    **{"splice_left_context": "left-context", "splice_right_context": "right-context"},
    **{"energy_floor": "energy-floor", "uses_cmvn": "norm-means"},
}
_DEFAULTS = {"use-energy": False, "high-freq": 7800, "dither": 0.0001, "left-context": 3, "right-context": 3}
_MARKS = ("_B", "_E", "_I", "_S")


def read_mfa(files: ModelFiles, options: ImportOptions) -> ForeignModel:
    name = next(name for name in SETTINGS_FILES if name in files)
    with files.reading_text(name) as text:
        meta: Any = json.loads(text) if name.endswith("json") else read_yaml(text)
        if meta.get("architecture", "gmm-hmm") != "gmm-hmm":
            raise UnsupportedError(
                f"the architecture {meta['architecture']}", "Give an acoustic model of GMMs."
            )
        given = meta.get("features")
        given = given if isinstance(given, dict) else {}  # the first models say only "mfcc+deltas"
        others = {"use_pitch": "pitch features", "pitch": "pitch features", "use_voicing": "voicing features"}
        refused = [what for key, what in others.items() if given.get(key)]
        refused += (
            [f"{kind} features".replace("plp", "PLP")]
            if (kind := given.get("type", "mfcc")) != "mfcc"
            else []
        )
        if refused and not options.stored_features:
            raise UnsupportedError(refused[0], STORED_FEATURES)
        settings = {theirs: given[key] for key, theirs in _KALDI_NAMES.items() if given.get(key) is not None}
        speech, silence = sorted(map(str, meta.get("phones", ()))), meta.get("optional_silence_phone")
        pause = float(meta.get("silence_probability") or 0.5)
    transitions, mixtures = kaldi.read_hmms(files)
    if "phones.txt" in files:
        with files.reading_text("phones.txt") as text:
            phones = kaldi.symbol_table(text)
    else:
        phones, silence = _unlisted_phones(files, speech, len(transitions.topologies))
    dims = mixtures.means.shape[1]
    if options.stored_features:
        features = stored_features(dims)
    else:  # lda.mat counts wherever it is there, whatever `uses_splices` says
        features = kaldi.kaldi_features(files, _DEFAULTS | settings, "lda.mat", dims)
    model = kaldi.kaldi_model(files, transitions, mixtures, phones, features, silence)
    return ForeignModel(
        "Montreal Forced Aligner", model, kaldi.SEARCH, pause=pause if 0 < pause < 1 else None
    )


def _unlisted_phones(files: ModelFiles, speech: list[str], count: int) -> tuple[dict[int, str], str]:
    """Early models number their phones by a rule, which the count of phones in final.mdl tells."""
    for fillers in (["sil", "sp", "spn"], ["sil", "spn"]):
        marked = [phone + mark for phone in fillers for mark in ("", *_MARKS)]
        marked += [phone + mark for phone in speech for mark in _MARKS]
        for names in (marked, fillers + speech):
            if len(names) == count:
                return dict(enumerate(names, 1)), fillers[-2]
    with files.reading("phones.txt"):  # which says that it is missing
        raise AssertionError
