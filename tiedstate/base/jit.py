"""Numba's decorator with the project's settings, keeping the function's type."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Not the whole of fastmath: log zero is minus infinity, and must stay so.
_OPTIONS = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}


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


event.register("numba:compile", _Announcer())


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, numba.njit(cache=True, _nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A small piece of a kernel, compiled into its caller."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def piece(function: Function) -> Function:
    """Part of a bare kernel, compiled into its caller. Python cannot call it."""
    options = _OPTIONS | {
        "fastmath": {"contract", "nsz"},
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **options)(function))
