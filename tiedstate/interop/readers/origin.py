"""What an export keeps beside another toolkit's files, for which that toolkit has no place."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.files import write_json
from tiedstate.base.jit import Array
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.interop.readers.files import MAX_BYTES, ModelFiles
from tiedstate.lexicon.files import write_lexicon
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.storage import stored_front_end
from tiedstate.search.settings import SearchSettings
from tiedstate.search.storage import settings_from, stored_settings

ORIGIN_FILE, LEXICON_FILE = "tiedstate.json", "tiedstate-lexicon.txt"
_VERSION = 1


@dataclass(frozen=True)
class Origin:
    """`features` is the front end and the projection. `states` is the tied state of each senone."""

    phones: tuple[str, ...]
    features: tuple[AnyFrontEnd, Tensor]
    occupancy: Array
    search: SearchSettings
    states: list[int]
    lexicon: Path | None

    @classmethod
    def of(cls, files: ModelFiles) -> Self | None:
        if ORIGIN_FILE not in files:
            return None
        with files.reading_text(ORIGIN_FILE, MAX_BYTES) as text:
            stored = json.loads(text)
            if stored["format_version"] > _VERSION:
                raise InputError("is of a newer format. Upgrade tiedstate.", files.path / ORIGIN_FILE)
            return cls(
                tuple(map(str, stored["phones"])),
                (stored_front_end(stored), torch.tensor(stored["projection"])),
                np.array(stored["occupancy"], float),
                settings_from(stored["search"]),
                list(map(int, stored["states"])),
                files.folder / LEXICON_FILE if LEXICON_FILE in files and not files.is_zip else None,
            )


def write_origin(
    model: AcousticModel, lexicon: Lexicon, search: SearchSettings, out: Path, states: Sequence[int] = ()
) -> None:
    stored = {
        "format_version": _VERSION,
        "phones": model.phones,
        **model.front_end.stored(),
        "projection": model.projector().matrix.tolist(),
        "occupancy": model.occupancy.tolist(),
        "search": stored_settings(search),
        "states": list(states),
    }
    write_json(out / ORIGIN_FILE, stored, indent=None)
    write_lexicon(lexicon, out / LEXICON_FILE)
