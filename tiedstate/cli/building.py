"""A resolved config becomes the library's typed dataclasses, with each value checked against its field."""

import dataclasses
import math
import os
import types
import typing
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal, Union

from tiedstate.base.errors import InputError
from tiedstate.base.plugins import TARGET
from tiedstate.base.plugins import locate as locate
from tiedstate.base.renamed import ATTRIBUTES
from tiedstate.base.settings import SettingError

_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    types.NoneType: "null",
}


class _MismatchError(Exception):
    pass


def build(kind: Any, config: Mapping[str, Any], prefix: str = "", spare: Collection[str] = ()) -> Any:
    """An instance of the config's `_target_`, or else of `kind`. A key in `spare` need not be a field."""
    if TARGET in config:
        kind = locate(str(config[TARGET]))
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise InputError(f"{prefix}{TARGET} must name a dataclass.")
    hints, fields = typing.get_type_hints(kind), [field.name for field in dataclasses.fields(kind)]
    # A user's own class may still have a field under the name that our key once had.
    former = {ATTRIBUTES[field]: field for field in fields if field in ATTRIBUTES}
    values = {}
    for name, value in config.items():
        name = name if name in fields else former.get(name, name)
        if name == TARGET or (name in spare and name not in fields):
            continue
        if name not in fields:
            raise InputError(f"{prefix}{name} is not a setting. Choose from {', '.join(fields)}.")
        try:
            values[name] = _converted(value, hints[name], f"{prefix}{name}", spare)
        except _MismatchError:
            raise InputError(f"{prefix}{name} is {value!r}, but must be {_described(hints[name])}.") from None
    try:
        return kind(**values)
    except SettingError as error:
        raise error.under(prefix) from None
    except TypeError as error:
        raise InputError(f"{prefix.rstrip('.') or 'The config'} is incomplete: {error}.") from error


def _converted(value: Any, hint: Any, key: str, spare: Collection[str]) -> Any:
    _refuse_wild_numbers(value, hint, key)
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin in (Union, types.UnionType):
        for option in options if isinstance(value, dict) and TARGET in value else ():
            if hasattr(option, "from_config"):  # it takes targets that are no dataclasses
                return option.from_config(value)
        for option in options:
            try:
                return _converted(value, option, key, spare)
            except _MismatchError:
                continue
    elif origin is dict and isinstance(value, dict):
        parts = {name: item for name, item in value.items() if isinstance(item, dict) and TARGET in item}
        return value | {name: build(None, item, f"{key}.{name}.", spare) for name, item in parts.items()}
    elif hint is Any or (origin is Literal and value in options):
        return value
    elif origin is tuple and isinstance(value, list):
        return tuple(_converted(item, options[0], key, spare) for item in value)
    elif isinstance(value, dict) and (TARGET in value or dataclasses.is_dataclass(hint)):
        # A stage's errors are named by the key that a user would override.
        return build(
            hint,
            value,
            f"stage.{value['name']}." if key == "recipe.stages" else f"{key.removesuffix('.stage')}.",
            spare,
        )
    elif hint is Path and isinstance(value, str) and value:
        return Path(os.path.expanduser(value))  # noqa: PTH111, as Path's raises for an unknown user
    elif type(value) is hint:
        return value
    elif (hint, type(value)) == (float, int) or ((hint, type(value)) == (int, float) and value.is_integer()):
        return hint(value)
    raise _MismatchError


def _refuse_wild_numbers(value: Any, hint: Any, key: str) -> None:
    """Those that no setting can mean, and that torch or a kernel would meet much later."""
    if isinstance(value, dict) and typing.get_origin(hint) is dict:
        for name, item in value.items():
            _refuse_wild_numbers(item, type(item), f"{key}.{name}")
    elif isinstance(value, float) and math.isnan(value):
        raise InputError(f"{key} is not a number. Give one.")
    elif hint is int and isinstance(value, int | float) and abs(value) >= 2**63:
        raise InputError(f"{key} is {value}, which is too large. Make it less than 2^63.")


def _described(hint: Any) -> str:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return " or ".join(map(str, options))
    if origin in (Union, types.UnionType):
        return " or ".join(map(_described, options))
    return "a list" if origin is tuple else _NAMES.get(hint, "a group of settings")
