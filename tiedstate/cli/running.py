"""One job, from its composed config to its folder."""

import contextlib
import dataclasses
import json
import logging
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from tiedstate.base.errors import InputError
from tiedstate.base.progress import ConsoleHandler, logging_to
from tiedstate.cli.building import build, locate
from tiedstate.cli.commands import COMMANDS
from tiedstate.cli.overrides import key_of
from tiedstate.cli.process import without_collection
from tiedstate.cli.stored import Config, stored_config
from tiedstate.cli.unused import keys_set_in_files, unreferenced, warnings_for

_NOT_KEYS = ("reuse", "launch")


@dataclass(frozen=True, kw_only=True)
class Request:
    """A job as it was asked for.

    Attributes:
        overrides: this job's, as Hydra took them.
        own_files: whether some of the config came from the user's files.
        hydra_settings: their text, in which a key of the user's own may be used.
        out: in place of the config's. This, `name` and `number` are for the jobs of a sweep.
    """

    command: str
    config: DictConfig
    command_line: str
    overrides: tuple[str, ...]
    own_files: bool = False
    hydra_settings: str = ""
    reuse: bool = False
    out: Path | None = None
    name: str = ""
    number: int = 0

    def values(self) -> Config:
        return resolved(self.command, self.config) | ({"out": str(self.out)} if self.out else {})

    def stored(self) -> str:
        return stored_config(self._unresolved() | ({"out": None} if self.out else {}), self.values())

    def run(self) -> dict[str, Any]:
        values = self.values()
        job = build_job(self.command, values, self.reuse, _referenced(str(self._unresolved())))
        from tiedstate.jobs.job import Launch  # only now, as it imports torch

        launch = Launch(
            command_line=self.command_line,
            config=json.loads(json.dumps(values, default=str), parse_constant=lambda name: str(float(name))),
            stored_config=self.stored() if COMMANDS[self.command].recorded else None,
            name=self.name,
            number=self.number,
            warnings=self._warnings(job),
        )
        metrics: dict[str, Any] = dataclasses.replace(job, launch=launch).run()
        return metrics

    def _unresolved(self) -> Config:
        return dict(OmegaConf.to_container(self.config))  # type: ignore[arg-type]

    def _warnings(self, job: Any) -> tuple[str, ...]:
        fields = _keys_of(job)
        given = [key_of(override) for override in self.overrides if not override.startswith("~")]
        given += keys_set_in_files(self.command, self.config) if self.own_files else []
        given = [key for key in given if key in fields or key not in _referenced(self.hydra_settings)]
        reasons = job.unused_keys()
        reasons |= unreferenced(
            (key for key in given if not warnings_for([key], reasons)),
            self.config,
            fields,
            lambda config: _fields(fields, resolved(self.command, config)),
        )
        return warnings_for(given, reasons)


def _referenced(text: str) -> set[str]:
    """The names, with and without their dots, that interpolations in `text` mention."""
    keys = re.findall(r"\$\{\s*(?:oc\.select:\s*)?\.*([\w.]+)\s*[,}]", text)
    return {*keys, *(name for key in keys for name in key.split("."))}


def is_first_rank() -> bool:
    return os.environ.get("RANK", "0") == "0"


def resolved(command: str, config: DictConfig) -> Config:
    """Plain values, without the stages that the recipe does not list."""
    if missing := sorted(OmegaConf.missing_keys(config)):
        raise missing_error(command, missing)
    values: Any = OmegaConf.to_container(config, resolve=True)
    if COMMANDS[command].has_stages:
        if not all(isinstance(values.get(group), dict) for group in ("recipe", "stage")):
            raise InputError(
                f"The config has no recipe. Begin your file with `defaults: [{command}, _self_]`."
            )
        names = values["recipe"].get("stages")
        if not isinstance(names, list) or not all(
            isinstance(name, str) and name in values["stage"] for name in names
        ):
            raise InputError(
                f"recipe.stages is {names}. Make it a list of these: {', '.join(values['stage'])}."
            )
        values["stage"] = {name: values["stage"][name] for name in names}
    return dict(values)


def missing_error(command: str, keys: Collection[str]) -> InputError:
    example = f"tiedstate {command} {COMMANDS[command].arguments}"
    return InputError(f"{' and '.join(keys)} must be given, as in `{example}`.")


def build_job(command: str, config: Config, reuse: bool = False, referenced: Collection[str] = ()) -> Any:
    """`referenced` names the keys that may be a user's own, for interpolation."""
    with without_collection():
        kind = locate(COMMANDS[command].job)
        return build(kind, {**_fields(_keys_of(kind), config), "reuse": reuse}, spare=referenced)


def _keys_of(job: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(job)}.difference(_NOT_KEYS)


def _fields(names: Collection[str], config: Config) -> Config:
    fields = {name: value for name, value in config.items() if name in names}
    if "recipe" in fields:
        steps = [{"name": name, "stage": config["stage"][name]} for name in config["recipe"]["stages"]]
        fields["recipe"] = {**config["recipe"], "stages": steps, "continues": bool(config.get("init"))}
        if isinstance(search := fields.get("search"), dict) and search.get("selection") is not None:
            fields["search"] = {**search, "roadmap": None, "removal_threshold": None}  # as a recipe has them
    return fields


def logging_to_console(level: int = logging.INFO) -> contextlib.AbstractContextManager[None]:
    """A job that another job runs uses that one's console."""
    if any(isinstance(handler, ConsoleHandler) for handler in logging.getLogger("tiedstate").handlers):
        return contextlib.nullcontext()
    handler = ConsoleHandler()
    handler.setLevel(level if is_first_rank() else logging.CRITICAL)
    return logging_to(handler)
