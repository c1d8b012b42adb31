"""One job, from its composed config to its folder."""

import contextlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf
from rich.text import Text

from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.progress import console
from tiedstate.cli.building import build, locate
from tiedstate.cli.commands import COMMANDS

Config = dict[str, Any]

# These only feed `recipe.stages` by interpolation, and no job has a field for them.
_DEFINITIONS = ("stage", "tying", "gaussians", "smoothing", "weights", "mdl_weight")
_NEW_CONFIG, _NEW_LOG = "config.unfinished.yaml", "log.unfinished.txt"


def is_first_rank() -> bool:
    return os.environ.get("RANK", "0") == "0"


def resolved(command: str, config: DictConfig) -> Config:
    """Plain values, without the stages that the recipe does not list."""
    if missing := sorted(OmegaConf.missing_keys(config)):
        example = f"tiedstate {command} {COMMANDS[command].arguments}"
        raise InputError(f"{' and '.join(missing)} must be given, as in `{example}`.")
    values: Any = OmegaConf.to_container(config, resolve=True)
    if "stage" in values:
        names = values["recipe"]["stages"]
        if not isinstance(names, list) or not all(
            isinstance(each, str) and each in values["stage"] for each in names
        ):
            raise InputError(
                f"recipe.stages is {names}. Make it a list of these: {', '.join(values['stage'])}."
            )
        values["stage"] = {name: values["stage"][name] for name in names}
    return dict(values)


def build_job(command: str, config: Config, reuse: bool = False) -> Any:
    fields = {
        name: value for name, value in config.items() if name not in _DEFINITIONS or "stage" not in config
    }
    if "stage" in config:
        steps = [{"name": name, "stage": config["stage"][name]} for name in config["recipe"]["stages"]]
        fields["recipe"] = {**config["recipe"], "stages": steps}
    return build(locate(COMMANDS[command].job), {**fields, "reuse": reuse})


def run_job(command: str, config: Config, reuse: bool = False) -> dict[str, Any]:
    job = build_job(command, config, reuse)
    with (
        _recording(job.out, config)
        if COMMANDS[command].recorded and is_first_rank()
        else contextlib.nullcontext()
    ):
        metrics: dict[str, Any] = job.run()
    return metrics


@contextlib.contextmanager
def _recording(out: Path, config: Config) -> Iterator[None]:
    """Keep the config and the log in `out`. Those of an earlier run stay until this one has succeeded."""
    if out.is_file():
        raise InputError("is a file. Give a folder for `out`.", out)
    replacing = (out / "metrics.json").exists()
    stored, log = (
        out / name for name in ((_NEW_CONFIG, _NEW_LOG) if replacing else ("config.yaml", "log.txt"))
    )
    write_text(stored, yaml.safe_dump(_without_repeats(config), allow_unicode=True, sort_keys=False))
    handler = logging.FileHandler(log, mode="w", encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    with _logging_to(handler):
        yield
    if replacing:
        stored.replace(out / "config.yaml")
        with (out / "log.txt").open("ab") as whole:
            whole.write(log.read_bytes())
        log.unlink()


def _without_repeats(config: Config) -> Config:
    """A stage's setting that is one of the definitions is stored as the reference that it was."""
    if "stage" not in config:
        return config
    shared = [name for name in _DEFINITIONS if config.get(name)]
    stages = {
        stage: {
            key: next((f"${{{name}}}" for name in shared if config[name] == value), value)
            for key, value in fields.items()
        }
        for stage, fields in config["stage"].items()
    }
    return {**config, "stage": stages}


class _ConsoleHandler(logging.Handler):
    """Prints above a progress bar, not through it."""

    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if record.levelno >= logging.WARNING else ""
        console.print(Text(record.getMessage(), style), soft_wrap=True)


def logging_to_console() -> contextlib.AbstractContextManager[None]:
    return _logging_to(_ConsoleHandler() if is_first_rank() else logging.NullHandler())


@contextlib.contextmanager
def _logging_to(handler: logging.Handler) -> Iterator[None]:
    logger = logging.getLogger("tiedstate")
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        handler.close()
