"""Compilation for the search's inner loops, which allocate nothing and so need no reference counts."""

from typing import Any, cast

import numba
import numpy as np

from tiedstate.base.jit import Function

LOG_ZERO = np.float32(-np.inf)
Record = Any  # one element of an array of records

# Without `_nrt=False`, each call pays two atomic operations for every array in the tuples that it is given.
_OPTIONS = {"nogil": True, "_nrt": False, "fastmath": {"contract", "nsz"}, "error_model": "numpy"}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def bare_kernel(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def piece(function: Function) -> Function:
    """Part of a bare kernel, compiled into its caller. Python cannot call it."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL, **_OPTIONS)(function))


def record(**fields: type) -> np.dtype[np.void]:
    """The type of an array whose elements have named fields. Unsigned indices skip Numba's wraparound."""
    return np.dtype(list(fields.items()), align=True)
