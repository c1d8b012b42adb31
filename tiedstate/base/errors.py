"""The one exception that users are meant to read."""

import errno
import math
import numbers
from pathlib import Path


class InputError(Exception):
    """Something the user gave is wrong. The message names the cause and the cure."""

    def __init__(self, message: str, path: Path | None = None, line: int | None = None) -> None:
        place = f"{path}, line {line}" if line else path
        super().__init__(f"{place}: {message}" if path else message)


def require_within(low: float, high: float, settings: object, *names: str) -> None:
    """Refuse a field of `settings` that is not a number from `low` to `high`. None is left to its owner."""
    for name in names:
        value = getattr(settings, name)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if value is not None and not (is_number and low <= value <= high):
            wanted = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
            raise InputError(f"{name} is {value!r} in {type(settings).__name__}. Make it {wanted}.")


def require_at_least(least: float, settings: object, *names: str) -> None:
    require_within(least, math.inf, settings, *names)


def message_of(error: InputError | OSError | MemoryError) -> str:
    if isinstance(error, MemoryError):
        return (
            f"Memory ran out{f' ({error})' if str(error) else ''}. Lower the sizes, the beams or `threads`."
        )
    if isinstance(error, OSError) and error.strerror:
        cure = (
            "Free some space, or choose another `out` or `cache`."
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            else "Check the path."
        )
        return f"{f'{error.filename}: ' if error.filename else ''}{error.strerror}. {cure}"
    return str(error)
