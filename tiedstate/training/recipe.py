"""Running a recipe's stages, each at most once for the same inputs."""

import copy
import dataclasses
import json
import logging
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from tiedstate.base import ranks, resources
from tiedstate.base.cache import Cache, code_fingerprint, fingerprint
from tiedstate.base.devices import CPU
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_json
from tiedstate.base.plugins import user_code
from tiedstate.base.resources import peak_memory_mb
from tiedstate.model.storage import is_sound
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.journal import Journal
from tiedstate.training.stages.order import Declaration, check_changes, check_order, check_streams, parts_of
from tiedstate.training.trainer import Stage, Trainer

_log = logging.getLogger(__name__)
_CODE = ("features", "ops", "model", "graph", "tying", "align", "training")
_DECODER_CODE = ("lm", "lattice", "search")

Callback = Callable[[str, dict[str, Any]], object]  # of a stage's name and a record


@dataclass(frozen=True)
class Step:
    name: str
    stage: Stage

    @property
    def needs(self) -> frozenset[str]:
        return Declaration.of(self.stage).needs

    @property
    def watches_dev(self) -> bool:
        return "dev" in self.needs


@dataclass(frozen=True)
class Recipe:
    """`continues` says that a trained model comes before the first stage."""

    name: str
    stages: tuple[Step, ...]
    continues: bool = False

    def __post_init__(self) -> None:
        if not self.stages:
            raise InputError("recipe.stages is empty. List one stage at least.")
        check_order([step.name for step in self.stages], [step.stage for step in self.stages], self.continues)
        if not self.continues:
            check_streams([step.name for step in self.stages], [step.stage for step in self.stages], False)

    @property
    def watches_dev(self) -> bool:
        return any(step.watches_dev for step in self.stages)


def run_recipe(
    recipe: Recipe, checkpoint: Checkpoint, trainer: Trainer, cache: Cache, on_stage: Callback | None = None
) -> tuple[Checkpoint, list[dict[str, Any]]]:
    """The last stage's checkpoint, and a record of each stage, which `on_stage` is also given as it ends.

    A stage is stored under a hash of its own settings and of everything before it. That resumes a killed run,
    and lets the jobs of a sweep share the stages that they have in common.
    """
    names, stages = [step.name for step in recipe.stages], [step.stage for step in recipe.stages]
    check_streams(names, stages, bool(checkpoint.model.further_streams))
    for step in recipe.stages:
        if check := getattr(step.stage, "check", None):
            check(trainer)
    inputs = (
        trainer.speech.key(trainer.lexicon),
        checkpoint.model,
        trainer.em,
        trainer.seed,
        trainer.device.type,
        trainer.device.type != "cpu" and torch.are_deterministic_algorithms_enabled(),
        (ranks.rank(), ranks.rank_count()),  # each rank stores the alignment of its own share
    )
    key, records = fingerprint(code_fingerprint(*_CODE), inputs), []
    for number, step in enumerate(recipe.stages, start=1):
        _log.info("Stage %d of %d: %s", number, len(recipe.stages), step.name)
        key = fingerprint(
            key, step.stage, trainer.dev.key(trainer.lexicon) if trainer.dev and step.watches_dev else None
        )
        if "lexicon" in step.needs:
            key = fingerprint(key, repr(trainer.lexicon.entries))
        if "decoder" in step.needs or user_code(type(step.stage)):  # which may decode without saying so
            key = fingerprint(key, code_fingerprint(*_DECODER_CODE))
        checkpoint, record = _run_once(step, checkpoint, trainer, cache, key)
        records.append({"name": step.name, **record, **checkpoint.model.sizes()})
        if on_stage:
            on_stage(step.name, copy.deepcopy(records[-1]))
    return checkpoint, records


def _run_once(
    step: Step, checkpoint: Checkpoint, trainer: Trainer, cache: Cache, key: str
) -> tuple[Checkpoint, dict[str, Any]]:
    journal = Journal(cache.folder / "stages" / f"{key}-passes")
    trainer = dataclasses.replace(trainer.with_jacobian_of(checkpoint), stage=step.name, journal=journal)
    made: list[tuple[Checkpoint, dict[str, Any]]] = []

    def store(folder: Path) -> None:
        if not made:
            made.append(_run_timed(step.stage, checkpoint, trainer, journal))
        made[0][0].save(folder)
        write_json(folder / "record.json", made[0][1])

    # Even a fresh result is read back, so that an unbroken run goes on from the same bytes as a resumed one.
    def read(folder: Path) -> tuple[Checkpoint, dict[str, Any]]:
        return Checkpoint.load(folder), {
            **json.loads((folder / "record.json").read_bytes()),
            "cached": not made,
        }

    # Ranks work together or not at all, so none may wait on another's lock.
    if ranks.rank_count() > 1 and ranks.all_reduce(torch.tensor([int(not cache.has("stages", key))])):
        made.append(_run_timed(step.stage, checkpoint, trainer, journal))
    result = cache.load("stages", key, store, read)
    shutil.rmtree(journal.folder, ignore_errors=True)
    if not made:
        _log.info("  found in the cache")
    return result


def _run_timed(
    stage: Stage, checkpoint: Checkpoint, trainer: Trainer, journal: Journal
) -> tuple[Checkpoint, dict[str, Any]]:
    trainer.passes.clear()
    if journal.folder.is_dir():
        _log.info("  resuming after the passes that an earlier run finished")
    before = user_code(stage) and parts_of(checkpoint)  # now, as a stage may change its input in place
    cpu, wall = resources.cpu_seconds(), time.monotonic()
    result = stage.run(checkpoint, trainer)
    cpu_seconds = resources.cpu_seconds() - cpu + journal.cpu_seconds
    _check_result(trainer.stage, result)
    result = result.on_all_ranks()
    if before:
        check_changes(trainer.stage, stage, before, parts_of(result))
    return result, {
        "cpu_seconds": float(ranks.all_reduce(torch.tensor([cpu_seconds]))),
        "wall_seconds": time.monotonic() - wall,
        "peak_memory_mb": peak_memory_mb(),
        "passes": list(trainer.passes),
    }


def _check_result(name: str, result: object) -> None:
    if not isinstance(result, Checkpoint):
        raise InputError(f"The stage {name} returned {type(result).__name__}. Make it return a Checkpoint.")
    transforms = result.speaker_transforms
    if not is_sound(result.model.to(CPU)) or not (transforms is None or transforms.isfinite().all()):
        raise InputError(
            f"The stage {name} made a model with a NaN, a variance or weight that is not above 0, or parts "
            "whose shapes disagree. Mend the stage, or its settings."
        )
