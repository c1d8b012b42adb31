"""A setting is a field of a frozen dataclass, with its bounds: `passes: Annotated[int, at_least(1)] = 2`."""

import functools
import inspect
import math
import numbers
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_origin

from tiedstate.base.errors import InputError


class SettingError(InputError):
    """The command line raises it again with the whole key in place of the field's name."""

    def __init__(self, owner: object, name: str, wanted: str) -> None:
        self.name, self.value, self.wanted = name, getattr(owner, name), wanted
        super().__init__(f"{name} is {self.value!r} in {type(owner).__name__}. Make it {wanted}.")

    def under(self, prefix: str) -> InputError:
        return InputError(f"{prefix}{self.name} is {self.value!r}. Make it {self.wanted}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


@dataclass(frozen=True)
class Bounds:
    """They hold for a field's numbers. None passes if the field's type has it."""

    low: float = -math.inf
    high: float = math.inf
    excludes_low: bool = False
    finite: bool = False

    def __contains__(self, value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False
        number = float(value)
        excluded = (self.excludes_low and number == self.low) or (self.finite and math.isinf(number))
        return self.low <= number <= self.high and not excluded

    def __str__(self) -> str:
        if self.excludes_low:
            wanted = f"above {self.low:g}" + f" and at most {self.high:g}" * (self.high < math.inf)
        elif self.high < math.inf:
            wanted = f"from {self.low:g} to {self.high:g}"
        else:
            wanted = f"{self.low:g} or more" if self.low > -math.inf else "a number"
        return wanted + ", and finite" * self.finite


FINITE = Bounds(finite=True)


def at_least(low: float) -> Bounds:
    return Bounds(low)


def above(low: float, at_most: float = math.inf, finite: bool = False) -> Bounds:
    return Bounds(low, at_most, excludes_low=True, finite=finite)


def within(low: float, high: float) -> Bounds:
    return Bounds(low, high)


class Settings:
    """Refuses a field that is out of its `Bounds`, or is none of its `Literal` values.

    A subclass checks how its fields fit together in a `__post_init__` that calls this one first.
    """

    def __post_init__(self) -> None:
        for name, hint in _checked_fields(type(self)):  # type: ignore[arg-type]
            value = getattr(self, name)
            if get_origin(hint) is Literal:
                if value not in get_args(hint):
                    raise SettingError(self, name, " or ".join(map(str, get_args(hint))))
                continue
            kind, bounds = get_args(hint)
            kinds = get_args(kind) or (kind,)
            if value is None and type(None) in kinds:
                continue
            if value not in bounds:
                raise SettingError(self, name, f"{bounds}{', or null' * (type(None) in kinds)}")
            if float not in kinds:
                if not float(value).is_integer():
                    raise SettingError(self, name, "a whole number")
                object.__setattr__(self, name, int(value))  # as for 1e4


@functools.cache
def _checked_fields(kind: type) -> list[tuple[str, Any]]:
    """A subclass that declares a field again, for another default, keeps its bounds."""
    hints = (item for owner in reversed(kind.__mro__) for item in inspect.get_annotations(owner).items())
    return list({name: hint for name, hint in hints if _is_checked(hint)}.items())


def _is_checked(hint: Any) -> bool:
    return get_origin(hint) is Literal or (
        get_origin(hint) is Annotated and [type(extra) for extra in hint.__metadata__] == [Bounds]
    )
