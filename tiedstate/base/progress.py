"""Progress bars on a terminal, and an occasional line anywhere else."""

import io
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console, RenderableType
from rich.text import Text

Item = TypeVar("Item")

console = Console(stderr=True, markup=False, highlight=False, emoji=False)
_log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LINES = 10.0
_PIPE_WIDTH = 200
_label = ContextVar("label", default="")


def escape_unprintable() -> None:
    """Make standard output write an escape, and not fail, for a character that its encoding lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")


def show(result: RenderableType) -> None:
    """Print a result on standard output. Text is printed as it is, and a table is never cut to fit a pipe."""
    escape_unprintable()
    output = Console(markup=False, highlight=False, emoji=False)
    if not output.is_terminal:
        output.width = _PIPE_WIDTH
    output.print(result, soft_wrap=isinstance(result, str))


@contextmanager
def labelled(label: str) -> Iterator[None]:
    """Begin each progress bar, and each line of the log on the console, with a job's name."""
    token = _label.set(f"[{label}] ")
    try:
        yield
    finally:
        _label.reset(token)


class ConsoleHandler(logging.Handler):
    """Prints above a progress bar, not through it."""

    def __init__(self) -> None:
        super().__init__()
        self._label = _label.get()  # worker threads log too, and do not see the variable

    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if record.levelno >= logging.WARNING else ""
        console.print(Text(self._label + record.getMessage(), style), soft_wrap=True)


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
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


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each amount of work done."""
    if console.is_terminal:
        from rich.progress import Progress  # slow to import, and of no use to a script

        with Progress(console=console, transient=True) as bar:
            task = bar.add_task((_label.get() + description).replace("[", r"\["), total=total)
            yield lambda amount: bar.advance(task, amount)
        return

    done, last_line = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, last_line
        done += amount
        if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            _log.info("%s: %.0f%%", description, 100 * done / max(total, done, 1))

    yield advance


def track(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    with progress(description, total) as advance:
        for item in items:
            yield item
            advance(1)
