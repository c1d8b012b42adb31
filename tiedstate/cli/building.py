"""A resolved config becomes the library's typed dataclasses, with each value checked against its field."""

import dataclasses
import importlib
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Union

from tiedstate.base.errors import InputError
from tiedstate.base.renamed import ATTRIBUTES

_TARGET = "_target_"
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


def locate(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be imported ({error}). Check its spelling, and that it is installed."
        ) from error


def build(kind: Any, config: Mapping[str, Any], prefix: str = "") -> Any:
    """An instance of the config's `_target_`, or else of `kind`."""
    if _TARGET in config:
        kind = locate(str(config[_TARGET]))
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise InputError(f"{prefix}{_TARGET} must name a dataclass.")
    hints, fields = typing.get_type_hints(kind), [each.name for each in dataclasses.fields(kind)]
    # A user's own class may still have a field under the name that our key once had.
    former = {ATTRIBUTES[field]: field for field in fields if field in ATTRIBUTES}
    values = {}
    for name, value in config.items():
        name = name if name in fields else former.get(name, name)
        if name == _TARGET:
            continue
        if name not in fields:
            raise InputError(f"{prefix}{name} is not a setting. Choose from {', '.join(fields)}.")
        try:
            values[name] = _converted(value, hints[name], f"{prefix}{name}")
        except _MismatchError:
            raise InputError(f"{prefix}{name} is {value!r}, but must be {_described(hints[name])}.") from None
    try:
        return kind(**values)
    except TypeError as error:
        raise InputError(f"{prefix.rstrip('.') or 'The config'} is incomplete: {error}.") from error


def _converted(value: Any, hint: Any, key: str) -> Any:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin in (Union, types.UnionType):
        for option in options:
            try:
                return _converted(value, option, key)
            except _MismatchError:
                continue
    elif (
        hint is Any
        or (origin is Literal and value in options)
        or (origin is dict and isinstance(value, dict))
    ):
        return value
    elif origin is tuple and isinstance(value, list):
        return tuple(_converted(each, options[0], key) for each in value)
    elif isinstance(value, dict) and (_TARGET in value or dataclasses.is_dataclass(hint)):
        # A stage's errors are named by the key that a user would override.
        return build(
            hint,
            value,
            f"stage.{value['name']}." if key == "recipe.stages" else f"{key.removesuffix('.stage')}.",
        )
    elif hint is Path and isinstance(value, str) and value:
        return Path(value).expanduser()
    elif type(value) is hint:
        return value
    elif (hint, type(value)) == (float, int) or ((hint, type(value)) == (int, float) and value.is_integer()):
        return hint(value)
    raise _MismatchError


def _described(hint: Any) -> str:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return " or ".join(map(str, options))
    if origin in (Union, types.UnionType):
        return " or ".join(map(_described, options))
    return "a list" if origin is tuple else _NAMES.get(hint, "a group of settings")
