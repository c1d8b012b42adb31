"""A user's own parts: how a run names them, and the code that they are made of."""

import ast
import dataclasses
import hashlib
import importlib.machinery
import importlib.util
import inspect
import marshal
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tiedstate.base.errors import InputError

TARGET = "_target_"
_OURS = "tiedstate"
_FRAMEWORKS = {"torch", "torchaudio"}  # far too large to follow, even where they define a part
_INSTALLED = tuple({*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")})

# A module's text when it was first met, since the process goes on running that after the file is edited.
_loaded: dict[str, tuple[object, bytes]] = {}


def locate(name: str) -> Any:
    try:
        return _resolved(name)
    except (ImportError, AttributeError, ValueError) as error:
        top = name.partition(".")[0]
        is_here = getattr(error, "name", None) == top and (Path(f"{top}.py").is_file() or Path(top).is_dir())
        cure = (
            "It is in the working directory, where Python does not look. Put PYTHONPATH=. before the command."
            if is_here
            else "Check its spelling, and install it or add its folder to PYTHONPATH."
        )
        raise InputError(f"{name} cannot be imported ({error}). {cure}") from error


def _resolved(name: str) -> Any:
    parent, _, attribute = name.rpartition(".")
    try:
        owner = importlib.import_module(parent)
    except ModuleNotFoundError as error:
        if error.name != parent or "." not in parent:
            raise
        owner = _resolved(parent)  # a class or an object, as in torchaudio.pipelines.HUBERT_BASE.get_model
    return getattr(owner, attribute)


def name_of(part: object) -> str:
    """That of a class or a function, or of an instance's class, as `_target_` gives it."""
    named: Any = part if inspect.isclass(part) or inspect.isroutine(part) else type(part)
    return f"{named.__module__}.{named.__qualname__}"


def is_ours(part: object) -> bool:
    return name_of(part).startswith(f"{_OURS}.")


def described(part: Any) -> Any:
    """A part as plain values, in the form of its config."""
    if dataclasses.is_dataclass(part):
        fields = (field.name for field in dataclasses.fields(part) if field.init)
        return {TARGET: name_of(part), **{name: described(getattr(part, name)) for name in fields}}
    if isinstance(part, Mapping):
        return {str(name): described(item) for name, item in part.items()}
    if isinstance(part, list | tuple):
        return [described(item) for item in part]
    return part if isinstance(part, str | int | float | None) else str(part)


def user_code(*parts: object) -> dict[str, str]:
    """A hash of each module that defines one of the parts or their fields, or that such a module imports.

    Imports inside functions count too. Our own modules and the standard library are left out. An installed
    package is not followed, unless a part is defined in it: it counts by when it was installed.
    """
    waiting = [name for name in _modules_of(parts) if not _is_given(name)]
    own, found = _packages_of(parts), {}
    while waiting:
        if (name := waiting.pop()) in found or _is_given(name):
            continue
        top, file = name.partition(".")[0], _file_of(name)
        if file and top not in own and str(file).startswith(_INSTALLED):
            if name == top:
                found[name] = _hash(str(file.stat().st_mtime_ns).encode())
        elif file:
            source = _source_of(name, file)
            found[name] = _hash(source)
            waiting += _imported_by(name, file, source)
        elif name in sys.modules and not hasattr(sys.modules[name], "__path__"):  # as a notebook's cells
            found[name] = _hash(b"".join(_code_in(vars(sys.modules[name]), name)))
            waiting += _bound_in(name)
        waiting += [name.rpartition(".")[0]] * ("." in name)
    return dict(sorted(found.items()))


def own_code(*parts: object) -> dict[str, str]:
    """`user_code` without the installed packages that it merely uses."""
    own = _packages_of(parts)
    return {
        name: code
        for name, code in user_code(*parts).items()
        if name.partition(".")[0] in own or not str(_file_of(name)).startswith(_INSTALLED)
    }


def _packages_of(parts: object) -> set[str]:
    return {name.partition(".")[0] for name in _modules_of(parts)} - _FRAMEWORKS


def _is_given(module: str) -> bool:
    return module.partition(".")[0] in (_OURS, "", *sys.stdlib_module_names)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _modules_of(part: Any) -> Iterator[str]:
    if isinstance(part, list | tuple | Mapping):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _modules_of(item)
    elif inspect.isclass(part) or inspect.isfunction(part) or inspect.ismethod(part):
        yield part.__module__
    elif dataclasses.is_dataclass(part):
        yield type(part).__module__
        yield from _modules_of([getattr(part, field.name) for field in dataclasses.fields(part)])
    elif callable(part):
        yield type(part).__module__


def _file_of(name: str) -> Path | None:
    """Found without importing anything."""
    if name in sys.modules:
        file = vars(sys.modules[name]).get("__file__")
    else:
        spec = _spec_of(name)
        file = spec.origin if spec and spec.has_location else None
    return Path(file) if file and Path(file).is_file() else None


def _spec_of(name: str) -> importlib.machinery.ModuleSpec | None:
    if name in sys.modules:
        return vars(sys.modules[name]).get("__spec__")
    if "." not in name:
        return importlib.util.find_spec(name)
    parent = _spec_of(name.rpartition(".")[0])
    folders = parent and parent.submodule_search_locations
    return (
        importlib.machinery.PathFinder.find_spec(name.rpartition(".")[2], list(folders)) if folders else None
    )


def _source_of(name: str, file: Path) -> bytes:
    if name not in sys.modules:
        return file.read_bytes()
    load = _spec_of(name) or sys.modules[name]  # a reloaded module has a new spec
    if name not in _loaded or _loaded[name][0] is not load:
        _loaded[name] = load, file.read_bytes()
    return _loaded[name][1]


def _imported_by(name: str, file: Path, source: bytes) -> Iterator[str]:
    yield from _bound_in(name)
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # as of a compiled extension
        return
    package = name.split(".")[: None if file.stem == "__init__" else -1]
    for node in nodes:
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                above = package[: len(package) - level + 1] if level else []
                base = ".".join([*above, *filter(None, [module])])
                yield from (base, *(f"{base}.{alias.name}" for alias in names))
            case ast.Call(function, [ast.Constant(str(module)), *_]):
                if ast.unparse(function).endswith(("import_module", "__import__")):
                    yield module


def _bound_in(name: str) -> Iterator[str]:
    """The modules that a module's own names lead to, however it came by them."""
    for value in list(vars(sys.modules[name]).values()) if name in sys.modules else ():
        if isinstance(value, types.ModuleType):
            # Importing a submodule binds it in its package, whoever does so.
            yield from [value.__name__] * (not value.__name__.startswith(f"{name}."))
        elif isinstance(value, type | types.FunctionType) and isinstance(value.__module__, str):
            yield value.__module__


def _code_in(names: Mapping[str, Any], module: str, depth: int = 2) -> Iterator[bytes]:
    """The functions, classes and plain constants of a module that has no file."""
    for name, value in list(names.items()):
        value = getattr(value, "fget", value) if isinstance(value, property) else value
        value = value.__func__ if isinstance(value, staticmethod | classmethod) else value
        if isinstance(value, types.FunctionType) and value.__module__ == module:
            yield marshal.dumps(value.__code__, 2) + repr(value.__defaults__).encode()
        elif isinstance(value, type) and value.__module__ == module and depth:
            yield from _code_in(vars(value), module, depth - 1)
        elif isinstance(value, str | int | float) and not name.startswith("_"):
            yield f"{name}={value!r}".encode()
