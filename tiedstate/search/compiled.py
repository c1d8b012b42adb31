"""Compilation for the search's inner loops, which allocate nothing and so need no reference counts."""

from typing import Any, cast

import numba
import numpy as np

from tiedstate.base.jit import Function

LOG_ZERO = np.float32(-np.inf)
Record = Any  # one element of an array of records

_OPTIONS = {"nogil": True, "fastmath": {"contract", "nsz"}, "error_model": "numpy", "_nrt": False}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def piece(function: Function) -> Function:
    """Part of a bare kernel. It has no entry from Python, which would take longer to compile than it does."""
    return cast(Function, numba.njit(forceinline=True, **_NO_WRAPPERS, **_OPTIONS)(function))


def record(**fields: type) -> np.dtype[np.void]:
    """The type of an array whose elements have named fields. Unsigned indices skip Numba's wraparound."""
    return np.dtype(list(fields.items()), align=True)
