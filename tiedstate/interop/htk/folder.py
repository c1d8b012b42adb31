"""A folder for HTK's tools."""

import logging
import struct
from collections.abc import Iterator
from pathlib import Path

from tiedstate.base.files import atomic_path, remove
from tiedstate.base.progress import track
from tiedstate.base.text import write_lines
from tiedstate.corpus.names import safe_file_name
from tiedstate.corpus.utterance import Seconds
from tiedstate.features.store import Features
from tiedstate.interop.htk import definitions
from tiedstate.interop.htk.names import Names, quoted
from tiedstate.interop.htk.trees import TreeWriter
from tiedstate.interop.words import pronounced_words
from tiedstate.lexicon.lexicon import SILENCE, Lexicon
from tiedstate.lm.model import SENTENCE_END, SENTENCE_START, LanguageModel
from tiedstate.model.acoustic import AcousticModel

_CONFIG = ("TARGETKIND = USER", "FORCECXTEXP = T", "ALLOWXWRDEXP = T")
_USER_KIND = 9
_TICKS_PER_SECOND = 10_000_000
_log = logging.getLogger(__name__)


def write_htk_model(model: AcousticModel, out: Path) -> None:
    """Writes `model.mixtures`, or nothing if HTK cannot hold them."""
    definitions.refuse_too_large(model.mixtures)
    names = Names.of(model)
    physical = definitions.physical_names(model, names)
    write_lines(out / "MMF", definitions.macro_lines(model, names, physical))
    write_lines(out / "tiedlist", definitions.tied_list_lines(model, names, physical))
    write_lines(out / "config", _CONFIG)
    if model.tying.forest:
        write_lines(out / "trees", TreeWriter(model.tying.forest, names).lines())
    else:
        remove(out / "trees")
        _log.warning(
            "This model was not tied by trees, so none are written. The tied list has every triphone without "
            "them. For trees, train with tying=tree."
        )


def write_htk_dictionary(model: AcousticModel, lexicon: Lexicon, lm: LanguageModel, out: Path) -> None:
    """Every pronunciation is written twice, with and without a pause after it."""
    names, numbers = Names.of(model), {phone: number for number, phone in enumerate(model.phones)}
    marks = (SENTENCE_START, SENTENCE_END)

    def lines() -> Iterator[str]:
        yield from (f"{mark} [] {SILENCE}" for mark in marks)
        for word, variants in sorted(pronounced_words(lexicon, lm, model.phones).items()):
            for variant in variants if word not in marks else ():
                units = " ".join(names.spelled([numbers[phone] for phone in variant.phones]))
                for weight, ending in ((1 - variant.pause, ""), (variant.pause, f" {SILENCE}")):
                    if probability := min(variant.probability * weight, 1):
                        yield f"{quoted(word)} {probability:.6g} {units}{ending}"

    write_lines(out / "dictionary", lines())


def write_htk_features(features: Features, frame_seconds: Seconds, out: Path) -> None:
    """A parameter file for each utterance, and a script that lists them."""
    paths = [
        out.resolve() / "features" / f"{safe_file_name(utterance.id)}.htk"
        for utterance in features.utterances
    ]
    period = round(frame_seconds * _TICKS_PER_SECOND)
    for index, path in enumerate(track(paths, "Writing features", len(paths))):
        frames = features.of(index).numpy().astype(">f4")
        header = struct.pack(">iihh", len(frames), period, frames[0].nbytes, _USER_KIND)
        with atomic_path(path) as scratch:
            scratch.write_bytes(header + frames.tobytes())
    write_lines(out / "features.scp", (quoted(str(path)) for path in paths))
