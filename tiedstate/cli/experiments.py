"""The runs and corpora of recipes/, which Hydra sees as the groups `experiment`, `run` and `corpora`."""

import functools
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigLoadError, ConfigResult, ConfigSource
from omegaconf import OmegaConf

from tiedstate.cli.commands import CONFIG_FOLDER

RECIPES_FOLDER = CONFIG_FOLDER.parent / "recipes"
PAPERS = ("chesta", "duchateau", "shinoda", "sri", "young")
_COMMANDS = ("train", "adapt", "decode")
_DATA_ROOT = {"data_root": "${oc.env:TIEDSTATE_DATA,data}"}


@dataclass(frozen=True)
class Run:
    """`commands` follow each other, and each takes the model of the one before."""

    name: str
    corpus: str
    commands: dict[str, list[str]]

    def folder(self, out: Path, command: str | None = None) -> Path:
        """Experiments that name a run alike share it."""
        return out / self.corpus / self.name / (command or list(self.commands)[-1])


@functools.cache
def read_recipe_file(name: str) -> Any:
    return yaml.safe_load((RECIPES_FOLDER / name).read_text(encoding="utf-8"))


def read_tables(experiment: str, data: object) -> dict[str, list[Run]]:
    """The same runs on each corpus, by heading. A lone table has no heading. `data` holds the corpora."""
    fields = read_recipe_file(f"{experiment}/experiment.yaml")
    tables = fields.get("tables") or {"": fields["table"]}
    return {heading: _runs(fields["runs"], {"data": data, **table}) for heading, table in tables.items()}


def _runs(listed: dict[str, Any], table: dict[str, Any]) -> list[Run]:
    """A run has its corpus's arguments, then the table's, then its own. {name} is a value of the table."""
    corpora, runs = read_recipe_file("corpora.yaml"), []
    for name, given in listed.items():
        own = {"train": given} if isinstance(given, str) else given
        corpus = own.get("corpus", table["corpus"])
        parts = (corpora[corpus], table, own)
        commands = {
            command: [word.format_map(table) for part in parts for word in shlex.split(part.get(command, ""))]
            for command in _COMMANDS
            if any(command in part for part in parts)
        }
        runs.append(Run(name.format_map(table), corpus, commands))
    return runs


def _as_config(overrides: list[str]) -> dict[str, Any]:
    settings = dict(override.split("=", 1) for override in overrides)
    groups = {key: value for key, value in settings.items() if (CONFIG_FOLDER / key).is_dir()}
    values: Any = OmegaConf.to_container(
        OmegaConf.from_dotlist([f"{key}={value}" for key, value in settings.items() if key not in groups])
    )
    choices = [{f"override /{group}": option} for group, option in groups.items()]
    return {"defaults": ["_self_", *choices], **_DATA_ROOT, **values}


def _sweep(paper: str) -> dict[str, Any]:
    group = f"run/{paper}"
    runs = list(_options(group))
    return {
        "defaults": [{f"/{group}": runs[0]}, "_self_"],
        "hydra": {
            "mode": "MULTIRUN",
            "sweep": {"subdir": f"${{hydra.runtime.choices.{group}}}"},
            "sweeper": {"params": {group: ",".join(runs)}},
        },
    }


@functools.cache
def _options(group: str) -> dict[str, Any]:
    """A group's configs by name. A paper's runs are those of its first table, on LibriSpeech."""
    parent, _, paper = group.partition("/")
    if group == "experiment":
        return {paper: _sweep(paper) for paper in PAPERS}
    if group == "corpora":
        table = {"data": "${data_root}", "corpus": None}
        runs = _runs({name: {"corpus": name} for name in read_recipe_file("corpora.yaml")}, table)
    elif parent == "run" and paper in PAPERS:
        runs = next(iter(read_tables(paper, "${data_root}").values()))
    else:
        runs = []
    return {run.name: _as_config(run.commands["train"]) for run in runs}


class RecipesSource(ConfigSource):
    """So that an experiment's settings stand in one file, which also has its claims."""

    @staticmethod
    def scheme() -> str:
        return "recipes"

    def available(self) -> bool:
        return True

    def load_config(self, config_path: str) -> ConfigResult:
        group, _, name = config_path.removesuffix(".yaml").rpartition("/")
        if name not in _options(group):
            raise ConfigLoadError(f"Config not found : {config_path}")
        config = OmegaConf.create(_options(group)[name])
        return ConfigResult(self.provider, self.full_path(), config, {"package": "_global_"})

    def is_group(self, config_path: str) -> bool:
        return config_path in ("", "corpora", "experiment", "run", *(f"run/{paper}" for paper in PAPERS))

    def is_config(self, config_path: str) -> bool:
        group, _, name = config_path.removesuffix(".yaml").rpartition("/")
        return name in _options(group)

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        groups = {"": ("corpora", "experiment", "run"), "run": PAPERS}.get(config_path, ())
        configs = () if results_filter == ObjectType.GROUP else _options(config_path)
        return sorted([*(() if results_filter == ObjectType.CONFIG else groups), *configs])
