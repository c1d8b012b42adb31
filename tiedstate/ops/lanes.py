"""A SIMD vector of eight float32 for Numba kernels.

Numba leaves short loops scalar, and never vectorises `exp`. These functions emit LLVM's portable vector
instructions directly, which become AVX2 on x86 and pairs of NEON instructions on ARM. They exist only
inside compiled code. An index counts elements of a C-contiguous array as if it were flat, unchecked.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
Lanes = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


register_model(_LanesType)(_LanesModel)
_lanes = _LanesType()


def _instruction(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `emit(builder, *values)` callable from kernels. An argument type of None takes an array."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return emit(builder, *unpacked)

        def typed(*given: Any) -> Any:
            kinds = [wanted or kind for wanted, kind in zip(arguments, given, strict=True)]
            return result(*kinds), generate

        # Numba reads the number of arguments from the signature.
        by_arity = [
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
            lambda _, a, b, c, d: typed(a, b, c, d),
        ]
        definition = by_arity[len(arguments) - 1]
        definition.__name__ = emit.__name__
        compiled: Callable[..., Any] = intrinsic(definition)
        return compiled

    return define


def _call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, values, **options)


def _constant(value: float) -> Any:
    return ir.Constant(_FLOATS, [ir.Constant(ir.FloatType(), value)] * LANES)


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTEGERS, None))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(_lanes, None, types.intp)
def load(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(_address(builder, data, index), align=4, typ=_FLOATS)


@_instruction(types.void, None, types.intp, _lanes)
def store(builder: Any, data: Any, index: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, index), align=4)


@_instruction(types.void, None, types.intp, _lanes)
def add_to_doubles(builder: Any, data: Any, index: Any, value: Any) -> None:
    doubles = ir.VectorType(ir.DoubleType(), LANES)
    address = builder.bitcast(builder.gep(data, [index]), doubles.as_pointer())
    sums = builder.fadd(builder.load(address, align=8, typ=doubles), builder.fpext(value, doubles))
    builder.store(sums, address, align=8)


@_instruction(_lanes, types.float32)
def splat(builder: Any, value: Any) -> Any:
    return _splat(builder, value)


@_instruction(_lanes, None, types.intp)
def load_splat(builder: Any, data: Any, index: Any) -> Any:
    """One element in every lane."""
    return _splat(builder, builder.load(builder.gep(data, [index]), typ=ir.FloatType()))


@_instruction(_lanes, None, None, types.intp)
def gather(builder: Any, table: Any, places: Any, index: Any) -> Any:
    """The elements of `table` at a vector of `places`, which are uint32."""
    vector = ir.Constant(_FLOATS, None)
    for lane in range(LANES):
        place = builder.load(builder.gep(places, [builder.add(index, index.type(lane))]), typ=ir.IntType(32))
        value = builder.load(builder.gep(table, [builder.zext(place, index.type)]), typ=ir.FloatType())
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@_instruction(_lanes, _lanes, _lanes, _lanes, _lanes)
def if_above(builder: Any, a: Any, b: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` where a > b. It only moves bits, so those two may have been loaded from integers."""
    return builder.select(builder.fcmp_ordered(">", a, b), chosen, otherwise)


@_instruction(_lanes, _lanes, _lanes)
def add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


@_instruction(_lanes, _lanes, _lanes)
def subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b)


@_instruction(_lanes, _lanes, _lanes)
def multiply(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b)


@_instruction(_lanes, _lanes, _lanes)
def divide(builder: Any, a: Any, b: Any) -> Any:
    return builder.fdiv(a, b)


@_instruction(_lanes, _lanes, _lanes, _lanes)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "fmuladd", _FLOATS, a, b, c)


@_instruction(_lanes, _lanes, _lanes)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return _larger(builder, a, b)


@_instruction(types.float32, _lanes)
def total(builder: Any, value: Any) -> Any:
    start = ir.Constant(ir.FloatType(), -0.0)
    return _call(builder, "vector.reduce.fadd", ir.FloatType(), start, value, fastmath=("reassoc",))


@_instruction(types.float32, _lanes)
def largest(builder: Any, value: Any) -> Any:
    return _call(builder, "vector.reduce.fmax", ir.FloatType(), value, fastmath=("nnan",))


@_instruction(types.boolean, _lanes, _lanes)
def any_above(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", mask, ir.IntType(LANES)(0))


@_instruction(_lanes, _lanes)
def exp(builder: Any, value: Any) -> Any:
    """e^x for x ≤ 80, to a few parts in a million. Below -60 it stays at e^-60, clear of slow subnormals."""
    power = builder.fmul(_larger(builder, value, _constant(-60.0)), _constant(math.log2(math.e)))
    whole = _call(builder, "rint", _FLOATS, power)
    fraction = builder.fsub(power, whole)
    series = _constant(0.0)
    for order in range(6, -1, -1):
        term = _constant(math.log(2) ** order / math.factorial(order))
        series = term if order == 6 else _call(builder, "fmuladd", _FLOATS, series, fraction, term)
    exponent = builder.shl(builder.fptosi(whole, _INTEGERS), ir.Constant(_INTEGERS, [23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(series, _INTEGERS), exponent), _FLOATS)


@_instruction(_lanes, _lanes)
def log(builder: Any, value: Any) -> Any:
    """ln x for a positive normal x = m 2^e, by the series of 2 artanh((m - 1) / (m + 1)) with m near 1."""
    bits = builder.bitcast(value, _INTEGERS)
    root_half, shift = (ir.Constant(_INTEGERS, [word] * LANES) for word in (0x3F3504F3, 23))
    exponent = builder.ashr(builder.sub(bits, root_half), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, _constant(1.0)), builder.fadd(mantissa, _constant(1.0)))
    square, series = builder.fmul(ratio, ratio), _constant(2 / 9)
    for order in (7, 5, 3, 1):
        series = _call(builder, "fmuladd", _FLOATS, series, square, _constant(2 / order))
    octaves = builder.fmul(builder.sitofp(exponent, _FLOATS), _constant(math.log(2)))
    return _call(builder, "fmuladd", _FLOATS, series, ratio, octaves)


@_instruction(types.void, None, types.intp, types.intp, None)
def transpose(builder: Any, data: Any, index: Any, stride: Any, into: Any) -> None:
    """Eight vectors of `data`, `stride` apart, become the columns of the first eight vectors of `into`."""
    places = (builder.add(index, builder.mul(stride, stride.type(row))) for row in range(LANES))
    rows = [builder.load(_address(builder, data, place), align=4, typ=_FLOATS) for place in places]
    for step in (1, 2, 4):
        low = [lane - step + LANES if lane & step else lane for lane in range(LANES)]
        masks = ir.Constant(_INTEGERS, low), ir.Constant(_INTEGERS, [lane + step for lane in low])
        rows = [
            builder.shuffle_vector(rows[row & ~step], rows[row | step], masks[bool(row & step)])
            for row in range(LANES)
        ]
    for row, value in enumerate(rows):
        builder.store(value, _address(builder, into, index.type(row * LANES)), align=4)
