"""Numba's decorator with the project's settings, keeping the function's type."""

import contextlib
import functools
import hashlib
import logging
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.experimental import function_type  # noqa: F401, as it lets kernels take function pointers
from numpy.typing import NDArray

from tiedstate.base.resources import compiling_seconds

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Not the whole of fastmath: log zero is minus infinity, and must stay so.
_OPTIONS = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (tiedstate(?!\.base\.)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when a kernel of ours is not yet in Numba's cache."""

    done = False

    def on_start(self, started: Any) -> None:
        if not self.done and started.data["dispatcher"].py_func.__module__.startswith("tiedstate."):
            self.done = True
            logging.getLogger(__name__).info(
                "Compiling kernels as they are first used. Later runs skip this."
            )

    def on_end(self, _: Any) -> None:
        pass


class _Timer(event.Listener, threading.local):  # type: ignore[misc]
    """Numba holds one lock to compile or load a kernel, and takes it again for those that it calls."""

    depth, started = 0, 0.0

    def on_start(self, _: Any) -> None:
        self.started, self.depth = self.started if self.depth else time.thread_time(), self.depth + 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if not self.depth:
            compiling_seconds.append(time.thread_time() - self.started)


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Timer())


@functools.cache
def source_stamp(path: Path, root: Path = _ROOT) -> str:
    """A hash of a file of kernels, and of the files whose code, records and constants they compile in."""
    sources, waiting = {Path(__file__): Path(__file__).read_text(encoding="utf-8")}, [path]
    while waiting:
        if (file := waiting.pop()) not in sources:
            sources[file] = text = file.read_text(encoding="utf-8")
            for module, names in _IMPORT.findall(text) if "base.jit" in text or "numba" in text else ():
                place = root.joinpath(*module.split("."))
                places = [place, *(place / name for name in re.findall(r"\w+", names))]
                waiting += filter(Path.is_file, (place.with_suffix(".py") for place in places))
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()


def _cached(dispatcher: Any) -> Any:
    # With no folder to write to, Numba finds no place for a cache, and every process compiles anew.
    with contextlib.suppress(RuntimeError):
        function = dispatcher.py_func
        stamp = source_stamp(Path(function.__code__.co_filename))
        try:
            from tiedstate.base.kernel_cache import KernelCache

            dispatcher._cache = KernelCache(function, stamp)
        except (ImportError, AttributeError, TypeError):
            # Numba's own cache names its files after the function, so the name carries the stamp.
            function.__qualname__ += f"_{stamp[:16]}"
            dispatcher.enable_caching()
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return cast(Function, _cached(numba.njit(**_OPTIONS)(function)))


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, _cached(numba.njit(_nrt=False, **_OPTIONS)(function)))


def inlined(function: Function) -> Function:
    """A small part of a kernel, compiled into its caller."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def bare_inlined(function: Function) -> Function:
    """Part of a bare kernel, compiled into its caller. Python cannot call it."""
    options = _OPTIONS | {
        "fastmath": {"contract", "nsz"},
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **options)(function))
