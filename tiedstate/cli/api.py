"""The commands' configs, for Python callers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from tiedstate.base.errors import InputError
from tiedstate.cli.launching import explained
from tiedstate.cli.overrides import protected
from tiedstate.cli.running import resolved, run_job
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
    overrides = [protected(each, sweeping=False) for each in arguments]
    try:
        config = resolved(command, compose(command, overrides))
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explained(error, command, overrides)) from None
    return run_job(command, config, reuse)


def overrides_of(settings: Mapping[str, object], prefix: str = "") -> list[str]:
    """A job's settings as arguments for the commands that it runs."""
    return [
        f"{prefix}{name}={'null' if value is None else value}"
        for name, value in settings.items()
        if name != "reuse"
    ]
