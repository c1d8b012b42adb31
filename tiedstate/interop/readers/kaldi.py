"""One of Kaldi's `exp` folders. Montreal Forced Aligner's models hold the same files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.features.projection import delta_projection
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.toolkits import ToolkitFrontEnd
from tiedstate.interop.readers.assembly import (
    STORED_FEATURES,
    ForeignModel,
    ImportOptions,
    PhoneHmm,
    assembled,
    our_phones,
    stored_features,
)
from tiedstate.interop.readers.files import ModelFiles, UnsupportedError, blamed_on, require, setting_lines
from tiedstate.interop.readers.kaldi_objects import PDF_CLASS, Split, Stream, Transitions
from tiedstate.lexicon.files import our_phone
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE
from tiedstate.lexicon.positions import unmarked
from tiedstate.model.acoustic import AcousticModel
from tiedstate.ops.mixtures import Mixtures
from tiedstate.search.settings import SearchSettings

MODEL = "final.mdl"
_TRANSITION_SCALE = 10.0  # the recipes scale the acoustics and the self-loops by 0.1, and other arcs by 1
# About as thorough as the beam of Kaldi's own recipes.
SEARCH = SearchSettings(language_weight=14.0, beam=135.0, word_beam=85.0, min_active=200, lattice_beam=60.0)
_PITCH_COLUMNS = (2, 3, 4)
_MAX_CONTEXT = 32
_WINDOWS = {"povey": "povey", "hamming": "hamming", "hanning": "hann"}
_DEFAULTS: dict[str, Any] = {
    **{
        "sample-frequency": 16000,
        "frame-length": 25.0,
        "frame-shift": 10.0,
        "dither": 1.0,
        "window-type": "povey",
    },
    **{"preemphasis-coefficient": 0.97, "remove-dc-offset": True, "snip-edges": True, "num-mel-bins": 23},
    **{"low-freq": 20.0, "high-freq": 0.0, "num-ceps": 13, "use-energy": True, "cepstral-lifter": 22.0},
    **{"norm-means": True, "norm-vars": False, "delta-order": 2, "delta-window": 2},
    **{"left-context": 4, "right-context": 4, "energy-floor": 0.0},
}
_FIXED = {"htk-compat": False, "raw-energy": True, "round-to-power-of-two": True, "subtract-mean": False}
_HARMLESS = re.compile(
    r"allow-(down|up)sample|vtln-(low|high)|blackman-coeff|max-feature-vectors|channel|verbose"
)
_LEXICONS = ("dict*/lexiconp.txt", "dict*/lexicon.txt", "local/dict*/lexiconp.txt", "local/dict*/lexicon.txt")


def read_kaldi(files: ModelFiles, options: ImportOptions) -> ForeignModel:
    recipe = next((folder for folder in _parents(files)[:4] if (folder / "conf").is_dir()), None)
    transitions, mixtures = read_hmms(files)
    dims = mixtures.means.shape[1]
    if options.stored_features:
        features = stored_features(dims)
    else:
        settings = _settings(_mfcc_config(files, recipe, options))
        for name in ("cmvn_opts", "delta_opts", "splice_opts"):
            settings |= _settings(files, name) if name in files else {}
        features = kaldi_features(files, settings, "final.mat", dims)
    with files.reading_text("phones.txt") as text:
        phones = symbol_table(text)
    lexicons = (path for pattern in _LEXICONS if recipe for path in sorted((recipe / "data").glob(pattern)))
    model = kaldi_model(files, transitions, mixtures, phones, features)
    return ForeignModel("Kaldi", model, SEARCH, lexicon=next(lexicons, None))


def read_hmms(files: ModelFiles, name: str = MODEL) -> tuple[Transitions, Mixtures]:
    with files.reading(name) as content:
        stream = Stream(content)
        return stream.transitions(), stream.mixtures()


def symbol_table(text: str) -> dict[int, str]:
    return {int(number): name for name, number in map(str.split, filter(str.strip, text.split("\n")))}


def kaldi_features(
    files: ModelFiles, given: Mapping[str, Any], lda: str, dims: int
) -> tuple[AnyFrontEnd, Tensor]:
    """`given` has the options of Kaldi's programs, by their names, and `lda` names a matrix's file."""
    with blamed_on(files.path):
        own = {name: type(default)(given.get(name, default)) for name, default in _DEFAULTS.items()}
        front_end, cepstra = _front_end(own), own["num-ceps"]
        left, right = own["left-context"], own["right-context"]
        windows = [own["delta-window"]] * min(own["delta-order"], _MAX_CONTEXT + 1)
        require(
            0 <= min(left, right) <= max(left, right, sum(windows)) <= _MAX_CONTEXT, "its context is too wide"
        )
        spanned, width = 1 + len(windows), dims
    if lda in files:
        with files.reading(lda) as content:
            matrix = torch.tensor(Stream(content).reals()).float()
            (_, width), spanned = matrix.shape, left + right + 1
    with blamed_on(files.path):
        if width in [spanned * (cepstra + extra) for extra in _PITCH_COLUMNS]:
            raise UnsupportedError("pitch features", STORED_FEATURES)
        if width != spanned * cepstra:
            raise InputError(
                f"its features have {width} columns, and its settings give {spanned * cepstra}. Name the "
                f"settings that it was trained with, as feature_config=PATH. {STORED_FEATURES}",
                files.path,
            )
        if lda not in files:
            return front_end, delta_projection(cepstra, windows)
        context = max(left, right)
        return front_end, torch.nn.functional.pad(
            matrix, ((context - left) * cepstra, (context - right) * cepstra)
        )


def kaldi_model(
    files: ModelFiles,
    transitions: Transitions,
    mixtures: Mixtures,
    names: Mapping[int, str],
    features: tuple[AnyFrontEnd, Tensor],
    silence: str | None = None,
) -> AcousticModel:
    """`names` are those of the phones. `silence` names the optional one, which else is the first."""
    with files.reading("tree") as content:
        centre, root = Stream(content).tree()
    unadapted = read_hmms(files, "final.alimdl")[1] if "final.alimdl" in files else None
    occupancy = None
    if "final.occs" in files:
        with files.reading("final.occs") as content:
            occupancy = Stream(content).reals()
    with blamed_on(files.path):
        require(names.keys() >= transitions.topologies.keys(), "phones.txt lacks some of the model's phones")
        numbers, phones = _phones(
            {number: names[number] for number in sorted(transitions.topologies)}, silence
        )
        rows: dict[int, dict[tuple[int, int], Array]] = {number: {} for number in transitions.topologies}
        for (number, state, pdf), probabilities in transitions.rows.items():
            states = transitions.topologies[number]
            rows[number][state, pdf] = np.bincount(states[state].targets, probabilities, len(states) + 1)

        def hmm(number: int) -> PhoneHmm:
            states = transitions.topologies[number]
            matrix = np.zeros((len(states) + 1,) * 2)
            matrix[0, 0] = 1
            for (state, _), row in rows[number].items():
                matrix[1 + state] += row
            known = ({PDF_CLASS: state.pdf_class, centre: number} for state in states)
            tables = (_pdfs(root, own, centre, numbers) for own in known)
            return PhoneHmm(matrix / matrix.sum(axis=1, keepdims=True), tables, rows[number])

        hmms = list(map(hmm, numbers.tolist()))
        return assembled(phones, hmms, [mixtures], features, _TRANSITION_SCALE, occupancy, unadapted)


def _phones(names: Mapping[int, str], silence: str | None) -> tuple[Array, tuple[str, ...]]:
    """Kaldi's number for each of our phones, and their names. A lexicon reaches no other form of silence."""
    stems = dict(zip(names, unmarked(list(names.values())), strict=True))
    kinds = {number: our_phone(stem) for number, stem in stems.items()}
    named = [n for n in names if names[n] == silence] + [n for n in names if kinds[n] == SILENCE]
    pause = min(names) if not named else named[0]
    noises = [number for number in names if kinds[number] == GARBAGE]
    garbage = max(noises, key=lambda n: (stems[n].lower() == "spn", names[n].endswith("_S")), default=pause)
    speech = [n for n in names if kinds[n] not in (SILENCE, GARBAGE) and stems[n] != stems[pause]]
    return np.array([pause, garbage, *speech]), our_phones([names[number] for number in speech])


def _pdfs(root: Split | int, known: Mapping[int, int], centre: int, numbers: Array) -> Array:
    """The pdf of one state between any two of the phones `numbers`: (left, right, 1)."""
    table, everyone = np.full((len(numbers), len(numbers), 1), -1, np.int32), np.arange(len(numbers))
    waiting = [(root, everyone, everyone)]
    while waiting:
        node, lefts, rights = waiting.pop()
        if not isinstance(node, Split):
            table[np.ix_(lefts, rights)] = node
        elif node.key in known:
            place = next((n for n, values in enumerate(node.sets) if known[node.key] in values), -1)
            waiting.append((node.children[place], lefts, rights))
        else:
            waiting += _parted(node, node.key < centre, lefts, rights, numbers)
    return table


def _parted(
    node: Split, is_left: bool, lefts: Array, rights: Array, numbers: Array
) -> Iterator[tuple[Split | int, Array, Array]]:
    rest = lefts if is_left else rights
    for values, child in zip([*node.sets, numbers.tolist()], node.children, strict=True):
        is_in = np.isin(numbers[rest], values)
        if is_in.any():
            yield (child, rest[is_in], rights) if is_left else (child, lefts, rest[is_in])
        rest = rest[~is_in]


def _front_end(own: Mapping[str, Any]) -> ToolkitFrontEnd:
    if own["window-type"] not in _WINDOWS:
        raise UnsupportedError(f"the window {own['window-type']}", STORED_FEATURES)
    if own["use-energy"] and own["energy-floor"] > 1:
        raise UnsupportedError("--energy-floor", STORED_FEATURES)
    rate, high = own["sample-frequency"], own["high-freq"]
    length, shift = (int(rate * own[name] / 1000) / rate for name in ("frame-length", "frame-shift"))
    return ToolkitFrontEnd(
        sample_rate=rate,
        cepstra=own["num-ceps"],
        mel_bins=own["num-mel-bins"],
        low_frequency=own["low-freq"],
        high_frequency=high if high > 0 else rate / 2 + high,
        window=_WINDOWS[own["window-type"]],  # type: ignore[arg-type]
        window_seconds=length,
        hop_seconds=shift,
        pre_emphasis=own["preemphasis-coefficient"],
        lifter=own["cepstral-lifter"],
        energy=own["use-energy"],
        dither=own["dither"],
        normalise="speaker" if own["norm-means"] else None,
        normalise_variance=own["norm-vars"],
        snip_edges=own["snip-edges"],
        remove_dc=own["remove-dc-offset"],
    )


def _parents(files: ModelFiles) -> Sequence[Path]:
    """By the path as it was given first, since `exp` is often a link to another disk."""
    return [] if files.is_zip else [files.folder, *files.folder.absolute().parents]


def _mfcc_config(files: ModelFiles, recipe: Path | None, options: ImportOptions) -> ModelFiles:
    if path := options.feature_config:
        if re.search("plp|fbank", path.name):
            raise InputError(str(UnsupportedError("PLP or filter-bank features", STORED_FEATURES)), path)
        return ModelFiles(path)
    if "mfcc.conf" in files:
        return files
    if recipe and (recipe / "conf/plp.conf").is_file():
        raise InputError(
            f"its recipe has conf/plp.conf, and PLP features cannot be reproduced. {STORED_FEATURES} If this "
            "model is on MFCCs, say so with feature_config=conf/mfcc.conf.",
            files.path,
        )
    if not (recipe and (recipe / "conf/mfcc.conf").is_file()):
        raise InputError(
            "no conf/mfcc.conf lies above it. Name the recipe's, with `tiedstate import "
            "feature_config=PATH`.",
            files.path,
        )
    return ModelFiles(recipe / "conf/mfcc.conf")


def _settings(files: ModelFiles, name: str | None = None) -> dict[str, Any]:
    """Of a file of options, which is by default the one that `files` was opened by."""
    settings: dict[str, Any] = {}
    is_named = files.path.is_file() and files.path.name in files and files.path.suffix != ".mdl"
    with files.reading_text(name or (files.path.name if is_named else "mfcc.conf")) as text:
        lines = setting_lines(text, r"""(--[\w-]+(=[\w.+:,/-]+)?(\s+|$))+""", "--num-ceps=13")
        for option in (option for line in lines for option in line[0].split()):
            key, has_value, value = option[2:].lower().replace("_", "-").partition("=")
            if isinstance(_DEFAULTS.get(key, _FIXED.get(key)), bool):
                settings[key] = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}[
                    value if has_value else "true"
                ]
            elif key in _DEFAULTS:
                settings[key] = value if key == "window-type" else float(value)
            if not (key in _DEFAULTS or _HARMLESS.fullmatch(key) or settings.get(key, "") == _FIXED.get(key)):
                raise UnsupportedError(option, STORED_FEATURES)
    return settings
