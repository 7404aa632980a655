"""Short vectors for kernels, as portable LLVM IR. Each function's body is its NumPy twin.

Vectors take + - * & >> and << with a vector or a scalar, and keep their element type: nothing
is widened unless `convert` says so.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import Recipe, primitive
from mdcvideo.jit.views import View, address

Vector = Array
Index = int | tuple[int, ...]


class Lanes(types.Type):  # type: ignore[misc]
    """Numba's type for a vector of integers."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.ir = ir.VectorType(ir.IntType(dtype.bitwidth), count)
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.ir)


def _constant(kind: Any) -> int:
    return int(kind.literal_value) if isinstance(kind, types.IntegerLiteral) else 0


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), [int(lane) for lane in order])
    return builder.shuffle_vector(first, second, mask)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(lanes.ir(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * lanes.count)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = values[0].type
    suffix = f"v{kind.count}{kind.element}" if isinstance(kind, ir.VectorType) else kind
    prototype = ir.FunctionType(result, [value.type for value in values])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}"), values
    )


def _lanewise(emit: Callable[[Any, Any, Any, bool], Any]) -> Callable[..., Recipe]:
    def recipe(left: Lanes, right: Any) -> Recipe:
        if not isinstance(left, Lanes) or not (left == right or isinstance(right, types.Integer)):
            return None
        return left, lambda c, b, x, y: emit(b, x, _spread(c, b, y, right, left), left.dtype.signed)

    return recipe


def _by_sign(name: str) -> Callable[..., Recipe]:
    return _lanewise(lambda b, x, y, signed: _call(b, "us"[signed] + name, x.type, x, y))


for _operators, _emit in {
    (operator.add, operator.iadd): lambda b, x, y, _: b.add(x, y),
    (operator.sub, operator.isub): lambda b, x, y, _: b.sub(x, y),
    (operator.mul,): lambda b, x, y, _: b.mul(x, y),
    (operator.and_,): lambda b, x, y, _: b.and_(x, y),
    (operator.lshift,): lambda b, x, y, _: b.shl(x, y),
    (operator.rshift,): lambda b, x, y, signed: b.ashr(x, y) if signed else b.lshr(x, y),
}.items():
    for _operator in _operators:
        primitive(_lanewise(_emit), Lanes, types.Type)(_operator)


def _flat(array: Array, index: Index) -> int:
    return int(np.ravel_multi_index(index, array.shape)) if isinstance(index, tuple) else index


def _load(array: View, index_type: Any, count: Any) -> Recipe:
    lanes = Lanes(array.dtype, _constant(count))

    def emit(context: Any, builder: Any, value: Any, index: Any, span: Any) -> Any:
        pointer = address(context, builder, value, index_type, index, span)
        return builder.load(builder.bitcast(pointer, lanes.ir.as_pointer()), align=1)

    return (lanes, emit) if lanes.count else None


@primitive(_load)
def load(array: Array, index: Index, count: int) -> Vector:
    """A constant `count` of elements of a view."""
    return array.ravel()[_flat(array, index) :][:count].copy()


def _store(array: View, index_type: Any, lanes: Lanes) -> Recipe:
    def emit(context: Any, builder: Any, value: Any, index: Any, vector: Any) -> Any:
        span = context.get_constant(types.intp, lanes.count)
        pointer = address(context, builder, value, index_type, index, span)
        builder.store(vector, builder.bitcast(pointer, lanes.ir.as_pointer()), align=1)
        return context.get_dummy_value()

    return (types.none, emit) if array.dtype == lanes.dtype else None


@primitive(_store)
def store(array: Array, index: Index, vector: Vector) -> None:
    array.ravel()[_flat(array, index) :][: len(vector)] = vector


def _join(first: Lanes, second: Lanes) -> Recipe:
    return Lanes(first.dtype, 2 * first.count), lambda c, b, x, y: _shuffle(b, x, y, range(2 * first.count))


@primitive(_join)
def join(first: Vector, second: Vector) -> Vector:
    return np.concatenate([first, second])


def _splat(dtype: Any, count: Any, kind: Any) -> Recipe:
    lanes = Lanes(dtype.instance_type, _constant(count))
    return (lanes, lambda c, b, _, __, value: _spread(c, b, value, kind, lanes)) if lanes.count else None


@primitive(_splat)
def splat(dtype: type, count: int, value: int) -> Vector:
    return np.full(count, value, dtype)


def _convert(lanes: Lanes, dtype: Any) -> Recipe:
    result = Lanes(dtype.instance_type, lanes.count)
    wider = "sext" if lanes.dtype.signed else "zext"
    change = "trunc" if result.dtype.bitwidth < lanes.dtype.bitwidth else wider
    return result, lambda c, b, x, _: getattr(b, change)(x, result.ir)


@primitive(_convert)
def convert(vector: Vector, dtype: type) -> Vector:
    return vector.astype(dtype)


@primitive(_by_sign("min"))
def minimum(left: Vector, right: Vector | int) -> Vector:
    return np.minimum(left, right)


@primitive(_by_sign("max"))
def maximum(left: Vector, right: Vector | int) -> Vector:
    return np.maximum(left, right)


@primitive(_by_sign("add.sat"))
def saturating_add(left: Vector, right: Vector) -> Vector:
    limits = np.iinfo(left.dtype)
    return np.clip(left.astype(np.int64) + right, limits.min, limits.max).astype(left.dtype)


def _average(builder: Any, left: Any, right: Any, _: bool) -> Any:
    ones = left.type([1] * left.type.count)
    return builder.sub(builder.or_(left, right), builder.lshr(builder.xor(left, right), ones))


@primitive(_lanewise(_average))
def average(left: Vector, right: Vector) -> Vector:
    """Of unsigned lanes, rounded up."""
    return np.asarray(left.astype(np.int64) + right + 1 >> 1, left.dtype)


@primitive(lambda lanes: (lanes, lambda c, b, x: _call(b, "abs", x.type, x, cgutils.false_bit)))
def absolute(vector: Vector) -> Vector:
    return np.asarray(np.abs(vector))


def _total(lanes: Lanes) -> Recipe:
    def emit(context: Any, builder: Any, vector: Any) -> Any:
        summed = _call(builder, "vector.reduce.add", vector.type.element, vector)
        return context.cast(builder, summed, lanes.dtype, types.intp)

    return types.intp, emit


@primitive(_total)
def total(vector: Vector) -> int:
    """The sum of the lanes, taken in their own type."""
    return int(vector.sum(dtype=vector.dtype))


def _at_least(lanes: Lanes, bound: Any) -> Recipe:
    def emit(context: Any, builder: Any, vector: Any, least: Any) -> Any:
        compare = builder.icmp_signed if lanes.dtype.signed else builder.icmp_unsigned
        flags = compare(">=", vector, _spread(context, builder, least, bound, lanes))
        return builder.zext(builder.bitcast(flags, ir.IntType(lanes.count)), ir.IntType(64))

    return types.int64, emit


@primitive(_at_least)
def at_least(vector: Vector, bound: Vector | int) -> int:
    """A mask with bit n set where lane n reaches `bound`."""
    return sum(1 << int(lane) for lane in np.flatnonzero(vector >= bound))


def _butterfly(lanes: Lanes, distance: Any) -> Recipe:
    order = np.arange(lanes.count)
    step = _constant(distance)

    def emit(context: Any, builder: Any, vector: Any, _: Any) -> Any:
        partner = _shuffle(builder, vector, vector, order ^ step)
        sums, differences = builder.add(partner, vector), builder.sub(partner, vector)
        return _shuffle(builder, sums, differences, order + lanes.count * (order & step > 0))

    return (lanes, emit) if step else None


@primitive(_butterfly)
def butterfly(vector: Vector, distance: int) -> Vector:
    """One Hadamard stage: lanes a constant `distance` apart become their sum and difference."""
    order = np.arange(len(vector))
    partner = vector[order ^ distance]
    return np.asarray(np.where(order & distance, partner - vector, partner + vector))


@primitive(lambda _: (types.int64, lambda c, b, x: _call(b, "cttz", x.type, x, cgutils.false_bit)))
def lowest_bit(mask: int) -> int:
    """The place of the lowest set bit of a nonzero int64."""
    return (mask & -mask).bit_length() - 1


def _bit_length(context: Any, builder: Any, value: Any) -> Any:
    return builder.sub(value.type(64), _call(builder, "ctlz", value.type, value, cgutils.false_bit))


@primitive(lambda kind: (types.int64, _bit_length) if kind.bitwidth == 64 else None)
def bit_length(value: int) -> int:
    """Of an int64 that is not negative."""
    return int(value).bit_length()


@primitive(lambda _: (types.int64, lambda c, b, x: _call(b, "ctpop", x.type, x)))
def bit_count(mask: int) -> int:
    return int(mask).bit_count()
