"""Runs as the figures group them: by their model, and with repeated seeds together."""

import functools
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, Self

from tiedstate.report.columns import Column, setting_cell
from tiedstate.report.frontier import undominated
from tiedstate.report.runs import RunRecord, number_test_sets, read_run
from tiedstate.report.settings import RECIPE_NAME, Settings, canonical, requested_settings, varied_settings

# These leave a system what it is. Which speech it was scored on is told from its transcripts.
_OF_A_REPEAT = ("seed", "data.split_seed", "device", "model")
_OF_THE_DECODER = ("search.", "tune.", "data.lm.", "data.lm_order.")
_SIZES = ("states", "gaussians", "weights")


@dataclass(frozen=True)
class System:
    """One model, decoded in one way, on one test set. Its runs differ only in their seed.

    Attributes:
        runs: by their rows in the table, from 1.
        model: a name that no other model has.
        parts: of that name: the recipe, and each `key=value` that sets the model apart.
        trained_in: the folder of the first run's model.
    """

    runs: dict[int, RunRecord]
    model: str
    recipe: str
    test_set: int | None
    parts: tuple[str, ...] = ()
    trained_in: Path = Path()

    def values(self, measure: str) -> list[float]:
        return [value for run in self.runs.values() if (value := run.measure(measure)) is not None]

    def point(self, cost: str) -> tuple[float, float]:
        """The mean cost and the mean WER."""
        return fmean(self.values(cost)), fmean(self.values("wer"))


@dataclass(frozen=True)
class Sweep:
    """The finished runs as systems, and the settings in which those were chosen to differ."""

    systems: list[System]
    compared: list[str]

    @classmethod
    def of(cls, runs: Sequence[RunRecord]) -> Self:
        done = {row: run for row, run in enumerate(runs, start=1) if run.status == "done"}
        read = functools.cache(read_run)
        trained = {row: _training_run(run, read) for row, run in done.items()}
        models = _identify_models(done, trained)
        of_training = _chosen_settings(list(trained.values()))
        names = _name_models(models, trained, of_training)

        systems: dict[object, System] = {}
        test_sets, seen = number_test_sets(runs), Counter[object]()
        for row, run in done.items():
            key = (models[row], _fingerprint(requested_settings(run)), test_sets[row - 1])
            seeds = canonical([source.config.get("seed") for source in (run, trained[row])])
            seen[key, seeds] += 1  # a second run with the same seed is no repeat, and stands apart
            parts = names[models[row]]
            system = System(
                {}, ", ".join(parts), _recipe(trained[row]), test_sets[row - 1], parts, trained[row].folder
            )
            systems.setdefault((key, seen[key, seeds]), system).runs[row] = run

        of_models = [name for name in of_training if not _is_of_the_decoder(name)]
        compared = [*(of_models or ["model"] * (len(names) > 1)), *_chosen_settings(list(done.values()))]
        compared = compared or ["seed"] * (len(systems) < len(done))
        labels = ("recipe" if name == RECIPE_NAME else name for name in compared)
        return cls(list(systems.values()), list(dict.fromkeys(labels)))

    def measured(self, cost: str) -> list[System]:
        """The systems whose runs have both a WER and this cost."""
        return [
            system
            for system in self.systems
            if system.test_set and len(system.values(cost)) == len(system.runs)
        ]

    def fronts(self, cost: str) -> list[list[System]]:
        """The Pareto front of each test set, cheapest first."""
        groups = defaultdict(list)
        for system in self.measured(cost):
            groups[system.test_set].append(system)
        return [
            [group[index] for index in undominated([system.point(cost) for system in group])]
            for group in groups.values()
        ]


class _Model(NamedTuple):
    """Runs with equal training settings have one model, unless its sizes show that their inputs differed."""

    settings: str
    variant: int


def _training_run(run: RunRecord, read: Callable[[Path], RunRecord]) -> RunRecord:
    """The run that made this run's model, as far as it can still be read."""
    if not isinstance(model := run.metrics.get("model"), str):
        return run
    if os.path.isdir(model):  # noqa: PTH112 (Path.is_dir raises in a folder that we may not enter)
        return read(Path(model))
    return RunRecord(Path(model).name, Path(model))


def _identify_models(runs: dict[int, RunRecord], trained: dict[int, RunRecord]) -> dict[int, _Model]:
    variants: dict[object, dict[object, int]] = defaultdict(dict)
    models = {}
    for row, run in runs.items():
        settings = requested_settings(trained[row])
        of_training = {name: value for name, value in settings.items() if not _is_of_the_decoder(name)}
        key = _fingerprint(of_training) if RECIPE_NAME in settings else str(trained[row].folder.resolve())
        known = variants[key, canonical(settings.get("seed"))]
        models[row] = _Model(key, known.setdefault(tuple(map(run.measure, _SIZES)), len(known)))
    return models


def _name_models(
    models: dict[int, _Model], trained: dict[int, RunRecord], compared: Sequence[str]
) -> dict[_Model, tuple[str, ...]]:
    """By recipe and the settings that differ. Where that is not enough, by a row that has the model."""
    rows = {model: row for row, model in reversed(models.items())}
    settings = [requested_settings(trained[row]) for row in rows.values()]
    parts = [[_recipe(trained[row])] for row in rows.values()]
    for key in compared:
        if key != RECIPE_NAME and not _is_of_the_decoder(key):
            column = Column(key, key, [setting_cell(values, key) for values in settings])
            for words, values, cell in zip(
                parts, settings, column.without_common_folder().cells, strict=True
            ):
                words += [f"{key}={cell.text}"] if key in values else []
    return {
        model: (*words, *[f"as in run {row}"] * (parts.count(words) > 1))
        for (model, row), words in zip(rows.items(), parts, strict=True)
    }


def _chosen_settings(runs: Sequence[RunRecord]) -> list[str]:
    """The varied settings, without the seed and without those that may only have come with the recipe."""
    settings = [requested_settings(run) for run in runs]

    def follows_the_recipe(name: str) -> bool:
        pairs = {(canonical(values.get(RECIPE_NAME)), canonical(values.get(name))) for values in settings}
        return name != RECIPE_NAME and not name.startswith("data.") and len(dict(pairs)) == len(pairs)

    return [name for name in varied_settings(runs) if not (name in _OF_A_REPEAT or follows_the_recipe(name))]


def _fingerprint(settings: Settings) -> str:
    return repr(
        sorted((name, canonical(value)) for name, value in settings.items() if name not in _OF_A_REPEAT)
    )


def _is_of_the_decoder(name: str) -> bool:
    return f"{name}.".startswith(_OF_THE_DECODER)


def _recipe(run: RunRecord) -> str:
    return str(requested_settings(run).get(RECIPE_NAME) or run.name)
