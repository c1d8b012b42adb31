"""Text files too long to join in memory."""

from collections.abc import Iterable
from pathlib import Path

from tiedstate.base.files import atomic_path


def write_lines(path: Path, lines: Iterable[str]) -> None:
    with (
        atomic_path(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="surrogateescape", newline="\n") as file,
    ):
        file.writelines(f"{line}\n" for line in lines)
