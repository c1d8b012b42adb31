"""The `tiedstate` command."""

import gc
import os
import sys
from collections.abc import Sequence

from tiedstate.base.errors import InputError, message_of
from tiedstate.base.version import VERSION
from tiedstate.cli.commands import COMMANDS, usage
from tiedstate.cli.process import run_then_exit, without_collection

_INTERRUPTED = 130
_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000


def program() -> None:
    """The command as a process of its own."""
    run_then_exit(lambda: _run(sys.argv[1:]))


def main(arguments: Sequence[str] | None = None) -> None:
    _run(sys.argv[1:] if arguments is None else arguments)


def _run(arguments: Sequence[str]) -> bool:
    """Returns whether only our own code ran, in one process. A user's may have files left open."""
    command, *rest = arguments or ["--help"]
    if command in ("-h", "--help", "help", "--version"):
        print(f"tiedstate {VERSION}" if command == "--version" else usage())
        return False
    if command in ("-sc", "--shell-completion"):
        command, rest = "train", [command, *rest]
    if command not in COMMANDS:
        sys.exit(f"{command} is not a command.\n\n{usage()}")

    # Lexicons and alignments make many objects and little garbage, which Python would search again and again.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    with without_collection():
        from tiedstate.base.progress import escape_unprintable
        from tiedstate.cli.launching import launch  # Hydra takes longer to import than --help should

    escape_unprintable()
    try:
        is_plain = launch(command, rest)
    except (InputError, OSError, MemoryError) as error:
        sys.exit(f"Error: {message_of(error)}")
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes the work.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
    return is_plain and "RANK" not in os.environ
