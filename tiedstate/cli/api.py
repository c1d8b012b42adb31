"""The commands' configs, for Python callers."""

import logging
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf.errors import OmegaConfBaseException

from tiedstate.base.errors import InputError
from tiedstate.cli.arguments import Invocation
from tiedstate.cli.explaining import explained
from tiedstate.cli.overrides import protected
from tiedstate.cli.running import Request, logging_to_console
from tiedstate.cli.sources import compose
from tiedstate.recognition.recogniser import Recogniser


def load(run: str | Path) -> Recogniser:
    """Open the folder that training wrote."""
    return Recogniser.load(Path(run))


def train(corpus: str | Path, out: str | Path, *overrides: str) -> Recogniser:
    """Train on a corpus, as `tiedstate train` does. Overrides are the command's, such as "recipe=ptm"."""
    run_command("train", f"data.train={corpus}", f"out={out}", *overrides)
    return load(Path(out).expanduser())


def run_command(command: str, *arguments: str, reuse: bool = False) -> dict[str, Any]:
    """Run one job in this process, and return its metrics."""
    invocation = Invocation(command, shlex.join(["tiedstate", command, *arguments]), arguments)
    overrides = tuple(protected(argument, sweeping=False) for argument in arguments)
    try:
        experiment = any(override.startswith("+experiment=") for override in overrides)
        if experiment and compose(command, overrides, with_hydra=True).hydra.mode == RunMode.MULTIRUN:
            raise InputError("This experiment is a sweep. Use the command line, or add hydra.mode=RUN.")
        request = Request(
            command=command,
            config=compose(command, overrides),
            command_line=invocation.command_line,
            overrides=overrides,
            reuse=reuse,
        )
        with logging_to_console(logging.WARNING):
            return request.run()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explained(error, invocation)) from None


def overrides_of(settings: Mapping[str, object], prefix: str = "") -> list[str]:
    """A job's settings as arguments for the commands that it runs."""
    return [
        f"{prefix}{name}={'null' if value is None else value}"
        for name, value in settings.items()
        if name != "reuse"
    ]
