"""Keeps the old names in `renamed` working, by a hook that sees each of our modules being imported."""

import dataclasses
import functools
import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import FunctionType, ModuleType
from typing import Any

from tiedstate.base.renamed import ARGUMENTS, ATTRIBUTES, KEYS, MODULES, NAMES

_PREFIX = "tiedstate."


def current_key(key: str) -> str:
    """A dotted config key as it is spelt now."""
    for old, new in KEYS.items():
        if f".{key}".endswith(f".{old}"):
            return key.removesuffix(old) + new
    return key


def keep_old_names() -> None:
    sys.meta_path.insert(0, _Finder())
    for name, module in list(sys.modules.items()):
        if name.startswith(_PREFIX):
            _add_old_names(module)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader:
            spec.loader = _Loader(name, spec.loader.path)
        # A folder that an upgrade left with nothing but bytecode has a spec with no origin.
        elif name.removeprefix(_PREFIX) in MODULES and not (spec and spec.origin):
            return ModuleSpec(name, _RemovedModule(name, ""), is_package=True)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module)


class _RemovedModule(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.removeprefix(_PREFIX)
        for successor in MODULES[path]:
            for name, value in vars(importlib.import_module(_PREFIX + successor)).items():
                if not name.startswith("__") and f"{path}.{name}" not in NAMES:
                    vars(module).setdefault(name, value)
        _add_old_names(module)


def _add_old_names(module: ModuleType) -> None:
    path, own_getattr = module.__name__.removeprefix(_PREFIX), vars(module).get("__getattr__")

    def look_up(name: str) -> Any:
        if new := NAMES.get(f"{path}.{name}"):
            home, _, new_name = new.rpartition(".")
            return getattr(importlib.import_module(_PREFIX + home), new_name)
        for successor in () if name.startswith("__") else MODULES.get(path, ()):
            if name in (names := vars(importlib.import_module(_PREFIX + successor))):
                return names[name]
        if own_getattr:
            return own_getattr(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = look_up
    for value in list(vars(module).values()):
        if isinstance(value, type) and value.__module__ == module.__name__:
            _add_old_attributes(value)
            _add_old_arguments(value, module)
    _add_old_arguments(module, module)


def _add_old_arguments(owner: type | ModuleType, module: ModuleType) -> None:
    for name, function in list(vars(owner).items()):
        if type(function) is FunctionType and function.__module__ == module.__name__ and name[0] != "_":
            code = function.__code__
            takes = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
            if renamed := {old: new for old, new in ARGUMENTS.items() if new in takes and old not in takes}:
                setattr(owner, name, _taking_old_keywords(function, renamed))


def _taking_old_keywords(function: FunctionType, renamed: dict[str, str]) -> Any:
    @functools.wraps(function)
    def translating(*values: Any, **keywords: Any) -> Any:
        return function(*values, **{renamed.get(name, name): value for name, value in keywords.items()})

    return translating


def _add_old_attributes(kind: Any) -> None:
    own = {*vars(kind), *vars(kind).get("__annotations__", ())}
    for old, new in ATTRIBUTES.items():
        if new in own and old not in own:
            method = vars(kind).get(new)
            # A method is bound to its class, or an old override's call of super() would come back to itself.
            setattr(kind, old, method if isinstance(method, FunctionType) else _Alias(new))
            if isinstance(method, FunctionType):
                kind.__init_subclass__ = classmethod(_adopt_old_overrides)
            elif dataclasses.is_dataclass(kind):
                kind.__new__ = staticmethod(_new_taking_old_keywords)  # type: ignore[assignment]


def _adopt_old_overrides(subclass: type) -> None:
    """A user's subclass may override a method by its old name, which we no longer call."""
    for old, new in ATTRIBUTES.items():
        if isinstance(method := vars(subclass).get(old), FunctionType) and new not in vars(subclass):
            setattr(subclass, new, method)


@dataclasses.dataclass(frozen=True)
class _Alias:
    name: str

    def __get__(self, instance: object, kind: type) -> Any:
        return getattr(kind if instance is None else instance, self.name)


def _new_taking_old_keywords(kind: Any, *_: Any, **__: Any) -> Any:
    """A user's subclass has an `__init__` of its own, which is first seen here."""
    if not hasattr(initialise := kind.__init__, "takes_old_keywords"):
        fields = {field.name for field in dataclasses.fields(kind)}
        renamed = {old: new for old, new in ATTRIBUTES.items() if new in fields}

        @functools.wraps(initialise)
        def translating(self: Any, *values: Any, **keywords: Any) -> None:
            for old, new in renamed.items():
                if old in fields:  # the subclass declares it again, for another default
                    keywords[new] = keywords[old] = keywords.get(old, keywords.get(new, getattr(kind, old)))
                elif old in keywords:
                    keywords[new] = keywords.pop(old)
            initialise(self, *values, **keywords)

        vars(translating)["takes_old_keywords"] = True
        kind.__init__ = translating
    return object.__new__(kind)
