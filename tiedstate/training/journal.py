"""The finished passes of a running stage, from which a killed run goes on."""

import dataclasses
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from tiedstate.align.aligner import Aligner
from tiedstate.base import ranks, resources
from tiedstate.base.files import atomic_path
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.transitions import Transitions
from tiedstate.ops.mixtures import Mixtures

PassRecord = dict[str, float]

_MIXTURE_FIELDS = [field.name for field in dataclasses.fields(Mixtures)]
_MIN_GPU_SECONDS = 10.0  # a quicker pass is cheaper to repeat than to bring back from the device


@dataclass
class Journal:
    """A stage is run again from its start, and each pass that is found here is read instead of computed.

    Attributes:
        cpu_seconds: what the passes that were read had once cost.
    """

    folder: Path
    passes_seen: int = 0
    cpu_seconds: float = 0.0

    def once(
        self, aligner: Aligner, model: AcousticModel, run: Callable[[], tuple[AcousticModel, PassRecord]]
    ) -> tuple[AcousticModel, PassRecord]:
        """The model after the stage's next pass, which `run` makes. All ranks call this together."""
        self.passes_seen += 1
        path = self.folder / f"pass-{self.passes_seen}.safetensors"
        stored = _read(path)
        if not ranks.all_reduce(torch.tensor([int(stored is None)])) and stored:
            tensors, record, cpu_seconds = stored
            self.cpu_seconds += cpu_seconds
            aligner.restore(tensors.pop("paths"), tensors.pop("band_widths").numpy())
            restored = model.to(torch.device("cpu")).with_streams(
                Mixtures(*(tensors.pop(f"{number}.{name}") for name in _MIXTURE_FIELDS))
                for number in range(len(model.streams))
            )
            own = {name: tensors.pop(name) for name in ("self_loop", "occupancy")}
            transitions = model.transitions and Transitions(**tensors, scale=model.transitions.scale)
            restored = dataclasses.replace(restored, transitions=transitions, **own)  # type: ignore[arg-type]
            return restored.to(model.device), record

        cpu, wall = resources.cpu_seconds(), time.monotonic()
        model, record = run()
        if aligner.device.type == "cpu" or time.monotonic() - wall > _MIN_GPU_SECONDS:
            _write(path, aligner, model, record, resources.cpu_seconds() - cpu)
        return model, record


def _write(
    path: Path, aligner: Aligner, model: AcousticModel, record: PassRecord, cpu_seconds: float
) -> None:
    tensors = {
        **{
            f"{number}.{name}": getattr(stream, name).cpu().clone()
            for number, stream in enumerate(model.streams)
            for name in _MIXTURE_FIELDS
        },
        **(model.transitions.to(torch.device("cpu")).tensors() if model.transitions else {}),
        "self_loop": model.self_loop.cpu(),
        "occupancy": model.occupancy.cpu(),
        "paths": aligner.paths.cpu(),
        "band_widths": torch.from_numpy(aligner.band_widths),
    }
    with atomic_path(path) as scratch:
        scratch.write_bytes(save(tensors, {"pass": json.dumps([record, cpu_seconds])}))


def _read(path: Path) -> tuple[dict[str, torch.Tensor], PassRecord, float] | None:
    try:
        with safe_open(path, framework="pt") as file:
            record, cpu_seconds = json.loads(file.metadata()["pass"])
            return {name: file.get_tensor(name).clone() for name in file.keys()}, record, cpu_seconds  # noqa: SIM118
    except (OSError, SafetensorError, ValueError, KeyError, TypeError):
        return None
