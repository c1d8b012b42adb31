"""Small types and instructions for the inner loops of compiled searches."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from tiedstate.base.jit import Array, bare_inlined, inlined
from tiedstate.ops import lanes
from tiedstate.ops.lanes import LANES

LOG_ZERO = np.float32(-np.inf)
signed = cast(Callable[[Any], int], np.int64)  # Numba's `int` leaves an unsigned value unsigned
Record = Any  # one element of an array of records


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        for_reading, into_every_cache, as_data = (cgutils.int32_t(flag) for flag in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, into_every_cache, as_data])

    return numba.void(array, numba.intp), generate


# Start loading an element of a C-contiguous array, counted as if flat. An index outside it is harmless.
prefetch: Callable[[Array, Any], None] = intrinsic(_prefetch)


def record(**fields: type) -> np.dtype[np.void]:
    """The type of an array whose elements have named fields. Unsigned indices skip Numba's wraparound."""
    return np.dtype(list(fields.items()), align=True)


@bare_inlined
def largest(scores: Array) -> np.float32:
    whole, bests = len(scores) - len(scores) % LANES, lanes.splat(LOG_ZERO)
    for index in range(0, whole, LANES):
        bests = lanes.maximum(bests, lanes.load(scores, index))
    best = np.float32(lanes.largest(bests))
    for score in scores[whole:]:
        best = score if score > best else best
    return best


@inlined
def dot(short: Array, long: Array) -> float:
    """Over the length of `short`, in float64. Numba's `np.dot` would load SciPy's linear algebra."""
    total = 0.0
    for place in range(len(short)):
        total += short[place] * long[place]
    return total
