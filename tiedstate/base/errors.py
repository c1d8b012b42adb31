"""The one exception that users are meant to read."""

import errno
from pathlib import Path


class InputError(Exception):
    """Something the user gave is wrong. The message names the cause and the cure."""

    def __init__(self, message: str, path: Path | None = None, line: int | None = None) -> None:
        place = f"{path}, line {line}" if line else path
        super().__init__(f"{place}: {message}" if path else message)


def require_at_least(least: float, settings: object, *names: str) -> None:
    """Refuse a field of `settings` that is under `least`. A field of None is left to its owner."""
    for name in names:
        value = getattr(settings, name)
        if value is not None and not value >= least:
            raise InputError(f"{name} is {value} in {type(settings).__name__}. Make it {least:g} or more.")


def message_of(error: InputError | OSError) -> str:
    if isinstance(error, OSError) and error.strerror:
        cure = (
            "Free some space, or choose another `out` or `cache`."
            if error.errno == errno.ENOSPC
            else "Check the path."
        )
        return f"{f'{error.filename}: ' if error.filename else ''}{error.strerror}. {cure}"
    return str(error)
