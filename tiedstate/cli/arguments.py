"""The command line: Hydra's flags, and overrides in any order among them."""

import argparse
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, Self

from tiedstate.base.errors import InputError
from tiedstate.cli.commands import COMMANDS
from tiedstate.cli.overrides import list_override

_INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


@dataclass(frozen=True)
class ConfigFiles:
    """A user's own: `path` is searched before our configs, `folder` after them, and `name` is the primary."""

    path: str | None = None
    folder: str | None = None
    name: str | None = None

    def flags(self) -> list[str]:
        given = {"--config-path": self.path, "--config-dir": self.folder, "--config-name": self.name}
        return [f"{flag}={value}" for flag, value in given.items() if value]


@dataclass(frozen=True)
class Invocation:
    """`overrides` are as the user typed them, and `flags` are those that Hydra is left to act on."""

    command: str
    command_line: str
    overrides: tuple[str, ...]
    flags: tuple[str, ...] = ()
    files: ConfigFiles = ConfigFiles()

    @property
    def is_plain(self) -> bool:
        """Whether it is one job of our own configs and classes. An experiment is added with a plus."""
        special = any(re.match(r"\+|[^=]*hydra|.*_target_", override) for override in self.overrides)
        return not (special or self.flags or self.files.flags())

    @classmethod
    def parse(cls, command: str, arguments: Sequence[str]) -> Self:
        given = _parser(command).parse_intermixed_args(arguments)
        if given.resolve and not (given.cfg or given.help):
            raise InputError("--resolve goes with --cfg, as in `--cfg job --resolve`.")
        switches = ("help", "hydra_help", "multirun", "run", "resolve", "shell_completion")
        flags = [f"--{name.replace('_', '-')}" for name in switches if getattr(given, name)]
        flags += [
            f"--{name}={value}" for name in ("cfg", "package", "info") if (value := getattr(given, name))
        ]
        files = ConfigFiles(_folder(given.config_path), _folder(given.config_dir), given.config_name)
        key = COMMANDS[command].listed
        overrides = _with_list(key, given.overrides) if key else given.overrides
        typed = shlex.join(["tiedstate", command, *arguments])
        return cls(command, typed, tuple(overrides), tuple(flags), files)


def _with_list(key: str, arguments: Sequence[str]) -> list[str]:
    """Paths may be given bare, or as KEY=[A,B] without the quotes that Hydra would want."""
    paths, overrides = [], []
    for argument in arguments:
        if "=" not in argument or os.path.lexists(argument):
            paths.append(argument)
        elif listed := re.fullmatch(rf"{key}=(?:\[([^'\"]*)\]|([^\['\"].*))", argument):
            # The name of a sweep's job has commas of its own, each followed by a key and no slash.
            paths += [
                path.strip() for path in re.split(r",(?![^,/]*=)", listed[1] or listed[2] or "") if path
            ]
        else:
            overrides.append(argument)
    return [*overrides, list_override(key, paths)] if paths else overrides


def _folder(given: str | None) -> str | None:
    """Hydra would take a relative --config-path from where our code is installed."""
    if given is None or given.startswith("pkg://"):
        return given
    folder = Path(given.removeprefix("file://")).expanduser()
    if not folder.is_dir():
        raise InputError(
            "is not a folder. Give the folder, and name a file in it with --config-name.", folder
        )
    return str(folder.absolute())


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. `{self.prog} --hydra-help` lists the flags.")


def _parser(command: str) -> argparse.ArgumentParser:
    parser = _Parser(f"tiedstate {command}", add_help=False)
    parser.add_argument("overrides", nargs="*")
    for names in (("--help", "-h"), ("--hydra-help",), ("--resolve",)):
        parser.add_argument(*names, action="store_true")
    for names in (
        ("--package", "-p"),
        ("--config-path", "-cp"),
        ("--config-dir", "-cd"),
        ("--config-name", "-cn"),
    ):
        parser.add_argument(*names)
    mode = parser.add_mutually_exclusive_group()
    for names in (("--multirun", "-m"), ("--run", "-r"), ("--shell-completion", "-sc")):
        mode.add_argument(*names, action="store_true")
    mode.add_argument("--cfg", "-c", choices=("job", "hydra", "all"))
    mode.add_argument("--info", "-i", nargs="?", const="all", choices=_INFO)
    return parser
