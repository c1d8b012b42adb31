"""A model's file: safetensors, with its version and all that is not a tensor as JSON in its header."""

import dataclasses
import itertools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import load, save
from torch import Tensor

from tiedstate.base import ranks
from tiedstate.base.errors import InputError
from tiedstate.base.files import atomic_path
from tiedstate.base.precision import in_float32
from tiedstate.base.tensor_files import verify, with_checksum
from tiedstate.features.external import ExternalFeatures
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.toolkits import ToolkitFrontEnd
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.transitions import Transitions
from tiedstate.model.tying import Position, Tying
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids

FORMAT_VERSION = 4  # 3 added checksums, and 4 transitions, streams and more of the front end
_HEADER_KEY = "tiedstate acoustic model"


def save_model(model: AcousticModel, path: str | Path) -> None:
    with atomic_path(Path(path)) as scratch:
        scratch.write_bytes(_as_bytes(model))


def on_all_ranks(model: AcousticModel) -> AcousticModel:
    """Rank 0's model, on this one's device. All ranks call this together.

    A GPU sums in no fixed order, so equal statistics can give each rank other numbers, and then other splits.
    """
    if ranks.rank_count() == 1:
        return model
    content = ranks.from_first_rank(lambda: _as_bytes(model))
    if ranks.rank() == 0:
        return model
    header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])["__metadata__"][_HEADER_KEY]
    first = _assembled(load(content), json.loads(header))
    is_same = first.tying.compressed == model.tying.compressed  # and has its tables made already
    return dataclasses.replace(
        first, tying=model.tying if is_same else first.tying, front_end=model.front_end
    ).to(model.device)


def _as_bytes(model: AcousticModel) -> bytes:
    tying, tying_header = model.tying.to_stored()
    tensors = {"stay": model.self_loop, "occupancy": model.occupancy, **_under("tying", tying)}
    if model.projection is not None:
        tensors["projection"] = model.projection
    if model.transitions:
        tensors |= _under("transitions", model.transitions.tensors())
    streams = {f"stream{number}": mixtures for number, mixtures in enumerate(model.further_streams, 1)}
    genders = {f"gender{number}": mixtures for number, mixtures in enumerate(model.genders.values())}
    for name, mixtures in {
        "mixtures": model.mixtures,
        "unadapted": model.unadapted,
        **genders,
        **streams,
    }.items():
        if mixtures is not None:
            tensors |= _under(name, _narrowed(mixtures))
    header = {
        "format_version": FORMAT_VERSION,
        "phones": model.phones,
        "genders": list(model.genders),
        **model.front_end.stored(),
        "streams": len(model.streams),
        "transition_scale": model.transitions.scale if model.transitions else 1.0,
        "tying": tying_header,
    }
    separate = {
        name: tensor.detach().cpu().clone(memory_format=torch.contiguous_format)
        for name, tensor in tensors.items()
    }
    return save(separate, metadata={_HEADER_KEY: json.dumps(with_checksum(header, separate))})


@in_float32()
def load_model(path: str | Path) -> AcousticModel:
    path = Path(path)
    if not path.is_file():
        raise InputError("there is no such model file. Give the folder that `tiedstate train` wrote.", path)
    try:
        with safe_open(path, framework="pt") as file:
            header = _header((file.metadata() or {}).get(_HEADER_KEY), path)
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        verify(header, tensors, path, since=3)
        model = _assembled(tensors, header)
        sound = is_sound(model)
    except (SafetensorError, KeyError, IndexError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"this file is cut short, or is not a tiedstate model ({error}). Copy it again.", path
        ) from error
    if not sound:
        raise InputError("this model is damaged. Copy it again, or train it anew.", path)
    return model


def _header(text: str | None, path: Path) -> Any:
    if text is None:
        raise InputError("this file holds tensors, but is not a tiedstate model.", path)
    header = json.loads(text)
    if (version := header["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"this model has the newer format {version}, and this tiedstate reads format {FORMAT_VERSION}. "
            "Upgrade tiedstate.",
            path,
        )
    return header


def stored_front_end(header: Any) -> AnyFrontEnd:
    if fields := header.get("toolkit_front_end"):
        return ToolkitFrontEnd(**fields)
    if (fields := header.get("external_features")) is None:
        return FrontEnd(**{"normalise_on": "all", **header["front_end"]})
    return dataclasses.replace(ExternalFeatures(**fields), probe=tuple(fields["probe"]), extractor=None)


def _under(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {f"{prefix}.{name}": tensor for name, tensor in tensors.items()}


def _part(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {
        name.partition(".")[2]: values for name, values in tensors.items() if name.startswith(f"{prefix}.")
    }


def _narrowed(mixtures: Mixtures) -> dict[str, Tensor]:
    """Indices in as few bytes as they need: those of the rows are a third of a shared model's file."""
    tensors = {field.name: getattr(mixtures, field.name) for field in dataclasses.fields(mixtures)}
    return {
        name: values
        if values.is_floating_point()
        else values.short()
        if values.max() < 2**15
        else values.int()
        for name, values in tensors.items()
    }


def _widened(tensors: Mapping[str, Tensor]) -> Mixtures:
    return Mixtures(
        **{
            name: values.float() if values.is_floating_point() else values.long()
            for name, values in tensors.items()
        }
    )


def _assembled(tensors: Mapping[str, Tensor], header: Any) -> AcousticModel:
    unadapted, transitions = _part("unadapted", tensors), _part("transitions", tensors)
    streams = (_widened(_part(f"stream{number}", tensors)) for number in range(1, header.get("streams", 1)))
    return AcousticModel(
        phones=tuple(header["phones"]),
        tying=Tying.from_stored(_part("tying", tensors), header["tying"]),
        mixtures=_widened(_part("mixtures", tensors)),
        self_loop=tensors["stay"],
        occupancy=tensors["occupancy"],
        genders={
            name: _widened(_part(f"gender{number}", tensors)) for number, name in enumerate(header["genders"])
        },
        unadapted=_widened(unadapted) if unadapted else None,
        front_end=stored_front_end(header),
        projection=tensors.get("projection"),
        transitions=Transitions(**transitions, scale=header["transition_scale"]) if transitions else None,
        further_streams=tuple(streams),
    )


def is_sound(model: AcousticModel) -> bool:
    """Compiled code follows a model's indices unchecked."""
    phones = len(model.phones)
    every = [*model.streams, *model.genders.values(), *([model.unadapted] if model.unadapted else [])]
    dims = [stream.means.shape[1] for stream in model.streams] + [model.dims] * (
        len(every) - len(model.streams)
    )
    is_chain = (
        model.self_loop.shape == model.tying.shape[:2]
        and ((model.self_loop > 0) & (model.self_loop < 1)).all()
    )
    return bool(
        model.tying.context_map.is_sound()
        and model.tying.shape == (phones, model.tying.states_per_phone, phones, phones, len(Position))
        and (model.transitions.is_sound(model.tying) if model.transitions else is_chain)
        and (model.projection is None or model.projection.isfinite().all())
        and model.dims == len(model.projector().matrix)
        and not (model.further_streams and len(every) > len(model.streams))
        and all(map(_are_sound, every, itertools.repeat(model.tying.num_states), dims))
    )


def _are_sound(mixtures: Mixtures, states: int, dims: int) -> bool:
    rows, codebooks = mixtures.row_offsets, mixtures.codebook_offsets
    reals = (mixtures.means, mixtures.variances, mixtures.row_weights, mixtures.background)
    return bool(
        [values.shape for values in reals] == [(codebooks[-1], dims)] * 2 + [(rows[-1],), (states,)]
        and all(values.isfinite().all() for values in reals)
        and min(
            mixtures.variances.min(), mixtures.row_weights.min(), rows.diff().min(), codebooks.diff().min()
        )
        > 0
        and rows[0] == codebooks[0] == 0
        and len(rows) - 1 == mixtures.num_states == states
        and mixtures.row_gaussians.min() >= 0
        and row_ids(codebooks)[mixtures.row_gaussians].equal(mixtures.state_codebooks[row_ids(rows)])
    )
