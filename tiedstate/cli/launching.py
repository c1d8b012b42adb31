"""Handing a command to Hydra, which runs one job or a sweep of them."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tiedstate.base.errors import InputError
from tiedstate.base.progress import console, show
from tiedstate.cli.arguments import Invocation
from tiedstate.cli.commands import COMMANDS, CONFIG_FOLDER
from tiedstate.cli.explaining import explained
from tiedstate.cli.overrides import protected
from tiedstate.cli.running import Request, is_first_rank, logging_to_console
from tiedstate.cli.sources import compose, hidden_files, own_hydra
from tiedstate.cli.sweeps import Sweep

_CALLBACK = f"++hydra.callbacks.tiedstate._target_={__name__}.SweepStart"


def launch(command: str, arguments: Sequence[str]) -> bool:
    """Returns whether the command line was plain. See `Invocation.is_plain`."""
    invocation = Invocation.parse(command, arguments)
    if "--shell-completion" in invocation.flags:
        complete(invocation.overrides)
        return False
    for file in hidden_files(invocation.files):
        console.print(
            f"{file} is not read, as tiedstate has a config of that name. Rename it, or use --config-path.",
            style="yellow",
            soft_wrap=True,
        )
    task = _Task(invocation)
    _tasks.append(task)
    try:
        _run_hydra(task, _overrides(invocation))
        if task.refusal:
            raise task.refusal
        if task.sweep:
            task.sweep.end()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explained(error, invocation)) from None
    finally:
        _tasks.remove(task)
        if task.sweep:
            task.sweep.clear()
    return invocation.is_plain


def complete(arguments: Sequence[str]) -> None:
    """Hydra's tab completion, with the command as one more word to complete."""
    if len(arguments) != 1 or arguments[0].partition("=")[0] not in ("install", "uninstall", "query"):
        raise InputError('To complete with Tab, run: eval "$(tiedstate -sc install=bash)"')
    if arguments[0].partition("=")[2] not in ("bash", "zsh", "fish"):
        raise InputError("Tab completion is for bash, zsh and fish.")
    invocation, line = Invocation("train", "", ()), ""
    if arguments[0].startswith("query="):
        *words, begun = re.split(r"\s+", os.environ.get("COMP_LINE", "").lstrip())
        if len(words) < 2:
            print("\n".join(name for name in COMMANDS if name.startswith(begun)))
            return
        if words[1] not in COMMANDS or begun.startswith("-"):
            return
        try:
            invocation = Invocation.parse(words[1], words[2:])
        except InputError:
            return
        overrides = [protected(word, False) for word in invocation.overrides if "," not in word]
        line = " ".join(["tiedstate", *overrides, begun])
    task = _Task(Invocation(invocation.command, "", (), ("--shell-completion",), invocation.files))
    with env_override({"COMP_LINE": line}), contextlib.suppress(HydraException, OmegaConfBaseException):
        _run_hydra(task, arguments)


def _overrides(invocation: Invocation) -> list[str]:
    """A comma in a path divides it only in a sweep, which a config file may ask for too."""
    single, swept = ([protected(one, sweeping) for one in invocation.overrides] for sweeping in (False, True))
    sweeping = "--multirun" in invocation.flags
    if not sweeping and single != swept:
        choices = [
            one for one in single if one.startswith(("+experiment=", "hydra.mode=", "hydra.searchpath="))
        ]
        config = compose(invocation.command, choices, invocation.files, with_hydra=True)
        sweeping = config.hydra.mode == RunMode.MULTIRUN
    return [*(swept if sweeping else single), _CALLBACK]


def _run_hydra(task: "_Task", overrides: Sequence[str]) -> None:
    invocation = task.invocation

    def run(config: DictConfig) -> float | None:  # Hydra wants a function
        return task(config)

    # HYDRA_FULL_ERROR makes errors come back here.
    with (
        own_hydra(invocation.files),
        _argv([*invocation.flags, *overrides]),
        env_override({"HYDRA_FULL_ERROR": "1"}),
    ):
        try:
            hydra.main(str(CONFIG_FOLDER), invocation.files.name or invocation.command, version_base="1.3")(
                run
            )()
        except (HydraException, OmegaConfBaseException, InputError, OSError):
            raise
        except Exception as error:
            if not task.sweep:
                raise
            # Jobs keep their own errors, so this is the launcher's or the sweeper's: a killed worker, say.
            raise InputError(
                f"The sweep stopped, and the same command resumes it. {type(error).__name__}: {error}"
            ) from error


@contextlib.contextmanager
def _argv(arguments: Sequence[str]) -> Iterator[None]:
    """`hydra.main` takes its arguments from nowhere else."""
    outer, sys.argv = sys.argv, ["tiedstate", *arguments]
    try:
        yield
    finally:
        sys.argv = outer


@dataclass(eq=False)
class _Task:
    invocation: Invocation
    sweep: Sweep | None = None
    refusal: Exception | None = None

    def __call__(self, config: DictConfig) -> float | None:
        settings, files = HydraConfig.get(), self.invocation.files
        request = Request(
            command=self.invocation.command,
            config=config,
            command_line=self.invocation.command_line,
            overrides=tuple(OmegaConf.to_container(settings.overrides.task)),  # type: ignore[arg-type]
            own_files=bool(files.flags() or settings.searchpath),
            hydra_settings=str(
                [
                    OmegaConf.to_container(getattr(settings, part))
                    for part in ("run", "sweep", "launcher", "sweeper")
                ]
            ),
        )
        if self.sweep:
            return self.sweep.run(request, settings)
        try:
            with logging_to_console():
                metrics = request.run()
        except (InputError, OSError, MemoryError, OmegaConfBaseException) as error:
            self.refusal = error  # Hydra would print a line of its own above the message
            return None
        if is_first_rank() and metrics:
            from tiedstate.cli.summary import summary

            show(summary(metrics))
            show(f"The results are in {config.out}")
        return None


_tasks: list[_Task] = []


class SweepStart(Callback):
    """Only Hydra knows whether its files and flags amount to a sweep, and what that sweeps."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        task = _tasks[-1]
        try:
            task.sweep = Sweep.plan(task.invocation, config)
        except Exception as error:  # which Hydra would turn into a warning, and go on
            sys.exit(f"Error: {explained(error, task.invocation)}")
