"""What tables and figures call each system: the user's name for it, or one made without config keys."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.notes import quoted
from tiedstate.report.systems import Sweep, System

Names = Mapping[str, str] | Sequence[str]

_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")
_STEPS = ("train", "model", "adapt", "decode")  # folders that are named for a command, inside the run's own


def model_labels(sweep: Sweep, names: Names | None = None) -> dict[str, str]:
    """By `System.model`.

    Args:
        names: one for each model in order, or by a run's folder, a swept value or a `key=value`.
    """
    firsts = {system.model: system for system in reversed(sweep.systems)}
    firsts = {model: firsts[model] for model in dict.fromkeys(system.model for system in sweep.systems)}
    if names and not isinstance(names, Mapping):
        if len(names) != len(firsts):
            raise InputError(f"names has {len(names)} names, for these models in order: {'; '.join(firsts)}.")
        return dict(zip(firsts, map(str, names), strict=True))
    given = {str(key): str(name) for key, name in names.items()} if isinstance(names, Mapping) else {}
    used: set[str] = set()
    folders = [
        system.recipe if _is_another_toolkits(system) else _own_folder(system.trained_in)
        for system in firsts.values()
    ]
    is_seeded = any(len(system.runs) > 1 for system in sweep.systems)
    by_folder = (
        len(set(folders)) == len(folders) > 1 and not is_seeded and not any("=" in name for name in folders)
    )
    shared = (
        set.intersection(*(set(system.parts) for system in firsts.values())) if len(firsts) > 1 else set()
    )

    def named(keys: Sequence[str]) -> str | None:
        used.update(keys)
        return next((given[key] for key in keys if key in given), None)

    labels = {}
    for (model, system), folder in zip(firsts.items(), folders, strict=True):
        runs = [run.name for other in sweep.systems if other.model == model for run in other.runs.values()]
        parts = [part for part in system.parts if part not in shared] or system.parts
        own = [named([part, part.partition("=")[2], part.partition("=")[2].lower()]) for part in parts]
        made = ", ".join(name or readable(part) for name, part in zip(own, parts, strict=True))
        labels[model] = named([folder, model, *runs]) or (folder if by_folder and not any(own) else made)
    if unknown := given.keys() - used:
        known = dict.fromkeys([*folders, *(part for system in firsts.values() for part in system.parts)])
        raise InputError(
            f"names has {quoted(sorted(unknown))}, which no run is called. Choose from {quoted(known)}."
        )
    taken = list(labels.values())
    return {
        model: label if taken.count(label) == 1 else f"{label} ({model})" for model, label in labels.items()
    }


def system_label(system: System, sweep: Sweep, labels: Mapping[str, str]) -> str:
    """With its decoder's setting, if its model has several on that test set."""
    siblings = [
        other for other in sweep.systems if (other.model, other.test_set) == (system.model, system.test_set)
    ]
    if len(siblings) == 1:
        return labels[system.model]
    own = Path(next(iter(system.runs.values())).name).name.split(",")
    kept = [part for part in own if part not in system.parts and not part.startswith(("seed=", "model="))]
    return ", ".join([labels[system.model], *map(readable, kept)])


def readable(part: str) -> str:
    """From `key=value`: "tying.criterion=Entropy" is "Entropy", and "gaussians=5000" is "5,000 Gaussians"."""
    key, is_setting, value = part.partition("=")
    name = key.rpartition(".")[2].replace("_", " ")
    if not (is_setting and re.fullmatch(r"[\w.]+", key)):
        return part
    if value in ("true", "false"):
        return f"{'no ' * (value == 'false')}{name}"
    if name in ("gaussians", "states") and value.isdigit():
        return f"{int(value):,} {name.replace('gaussians', 'Gaussians')}"
    if name == "beams":
        return f"beams × {value}"
    return f"{name} {value}" if _NUMBER.fullmatch(value) or value == "null" else value


def _is_another_toolkits(system: System) -> bool:
    """Our own configs all have `out`. Another's folders are of decodes, and say nothing of its model."""
    return all("config" in run.metrics and "out" not in run.config for run in system.runs.values())


def _own_folder(folder: Path) -> str:
    folder = folder.parent.parent if folder.parent.name == "tests" else folder
    return (folder.parent if folder.name in _STEPS else folder).name
