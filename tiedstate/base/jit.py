"""Numba's decorator with the project's settings, keeping the function's type."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Not the whole of fastmath: log zero is minus infinity, and must stay so.
_OPTIONS = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}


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
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **wrappers, **_OPTIONS)(function))
