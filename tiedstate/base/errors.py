"""The one exception that users are meant to read."""

from pathlib import Path


class InputError(Exception):
    """Something the user gave is wrong. The message names the cause and the cure."""

    def __init__(self, message: str, path: Path | None = None, line: int | None = None) -> None:
        place = f"{path}, line {line}" if line else path
        super().__init__(f"{place}: {message}" if path else message)
