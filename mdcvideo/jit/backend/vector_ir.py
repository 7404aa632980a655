"""The vectors of `jit/vector.py`, as portable LLVM IR, with shortcuts for AVX2."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from mdcvideo.jit import vector
from mdcvideo.jit.backend.primitives import Lowering, Recipe, primitive
from mdcvideo.jit.backend.view_ir import View, address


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


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(lanes.ir(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * lanes.count)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = values[0].type
    suffix = f"v{kind.count}{kind.element}" if isinstance(kind, ir.VectorType) else kind
    prototype = ir.FunctionType(result, [value.type for value in values])
    intrinsic = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}")
    return builder.call(intrinsic, values)


def _has_avx2(context: Any) -> bool:
    return "+avx2" in context.codegen()._get_host_cpu_features().split(",")


def _avx2(builder: Any, name: str, result: Lanes, *values: Any) -> Any:
    """Name an instruction that LLVM often fails to find, once it has merged the portable IR with its uses."""
    prototype = ir.FunctionType(result.ir, [value.type for value in values])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, prototype, f"llvm.x86.avx2.{name}"), values
    )


def _pieces(builder: Any, value: Any, count: int) -> list[Any]:
    return [_shuffle(builder, value, value, range(n, n + count)) for n in range(0, value.type.count, count)]


def _lanewise(emit: Callable[[Any, Any, Any, bool], Any]) -> Recipe:
    def recipe(left: Lanes, right: Any) -> Lowering:
        if not isinstance(left, Lanes) or not (left == right or isinstance(right, types.Integer)):
            return None
        return left, lambda c, b, x, y: emit(b, x, _broadcast(c, b, y, right, left), left.dtype.signed)

    return recipe


def _average(builder: Any, left: Any, right: Any, _: bool) -> Any:
    ones = left.type([1] * left.type.count)
    return builder.sub(builder.or_(left, right), builder.lshr(builder.xor(left, right), ones))


for _functions, _emit in {
    (operator.add, operator.iadd): lambda b, x, y, _: b.add(x, y),
    (operator.sub, operator.isub): lambda b, x, y, _: b.sub(x, y),
    (operator.mul,): lambda b, x, y, _: b.mul(x, y),
    (operator.and_,): lambda b, x, y, _: b.and_(x, y),
    (operator.xor,): lambda b, x, y, _: b.xor(x, y),
    (operator.lshift,): lambda b, x, y, _: b.shl(x, y),
    (operator.rshift,): lambda b, x, y, signed: b.ashr(x, y) if signed else b.lshr(x, y),
    (vector.minimum,): lambda b, x, y, signed: _call(b, "us"[signed] + "min", x.type, x, y),
    (vector.maximum,): lambda b, x, y, signed: _call(b, "us"[signed] + "max", x.type, x, y),
    (vector.saturating_add,): lambda b, x, y, signed: _call(b, "us"[signed] + "add.sat", x.type, x, y),
    (vector.average,): _average,
}.items():
    for _function in _functions:
        primitive(_function, Lanes, types.Type)(_lanewise(_emit))


@primitive(vector.load)
def _load(array: View, index_type: Any, count: Any) -> Lowering:
    lanes = Lanes(array.dtype, _constant(count))

    def emit(context: Any, builder: Any, value: Any, index: Any, span: Any) -> Any:
        pointer = address(context, builder, value, index_type, index, span)
        return builder.load(builder.bitcast(pointer, lanes.ir.as_pointer()), align=1)

    return (lanes, emit) if lanes.count else None


@primitive(vector.load_tile)
def _load_tile(array: View, index_type: Any, _: Any, like: Lanes) -> Lowering:
    row = Lanes(array.dtype, like.count // 8)

    def emit(context: Any, builder: Any, value: Any, index: Any, stride: Any, _: Any) -> Any:
        span, parts = index.type(row.count), []
        for _row in range(8):
            pointer = address(context, builder, value, index_type, index, span)
            parts.append(builder.load(builder.bitcast(pointer, row.ir.as_pointer()), align=1))
            index = builder.add(index, stride)
        while len(parts) > 1:
            order = range(2 * parts[0].type.count)
            parts = [_shuffle(builder, parts[n], parts[n + 1], order) for n in range(0, len(parts), 2)]
        return parts[0]

    return Lanes(array.dtype, like.count), emit


@primitive(vector.store)
def _store(array: View, index_type: Any, lanes: Lanes) -> Lowering:
    def emit(context: Any, builder: Any, value: Any, index: Any, stored: Any) -> Any:
        span = context.get_constant(types.intp, lanes.count)
        pointer = address(context, builder, value, index_type, index, span)
        stored = builder.trunc(stored, Lanes(array.dtype, lanes.count).ir)
        builder.store(stored, builder.bitcast(pointer, stored.type.as_pointer()), align=1)
        return context.get_dummy_value()

    return (types.none, emit) if array.dtype.bitwidth <= lanes.dtype.bitwidth else None


@primitive(vector.join)
def _join(first: Lanes, second: Lanes) -> Lowering:
    return Lanes(first.dtype, 2 * first.count), lambda c, b, x, y: _shuffle(b, x, y, range(2 * first.count))


@primitive(vector.halves)
def _halves(lanes: Lanes) -> Lowering:
    result = types.UniTuple(Lanes(lanes.dtype, lanes.count // 2), 2)
    orders = vector.halves(np.arange(lanes.count))
    return result, lambda c, b, x: c.make_tuple(b, result, [_shuffle(b, x, x, order) for order in orders])


@primitive(vector.interleave)
def _interleave(first: Lanes, second: Lanes) -> Lowering:
    order = vector.interleave(*vector.halves(np.arange(2 * first.count)))
    return Lanes(first.dtype, 2 * first.count), lambda c, b, x, y: _shuffle(b, x, y, order)


@primitive(vector.multiply_pairs)
def _multiply_pairs(left: Lanes, right: Lanes) -> Lowering:
    wide = Lanes(types.int32, left.count)

    def emit(context: Any, builder: Any, one: Any, other: Any) -> Any:
        if left.count == 16 and _has_avx2(context):
            return _avx2(builder, "pmadd.wd", Lanes(types.int32, 8), one, other)
        products = builder.mul(builder.sext(one, wide.ir), builder.sext(other, wide.ir))
        return builder.add(*(_shuffle(builder, products, products, range(n, left.count, 2)) for n in (0, 1)))

    return (Lanes(types.int32, left.count // 2), emit) if left == right else None


@primitive(vector.narrow)
def _narrow(lanes: Lanes) -> Lowering:
    result, order = Lanes(types.int16, lanes.count), vector.narrow(np.arange(lanes.count))

    def emit(context: Any, builder: Any, value: Any) -> Any:
        if lanes.count == 16 and _has_avx2(context):
            return _avx2(builder, "packssdw", result, *_pieces(builder, value, 8))
        for name, limit in (("smin", 32767), ("smax", -32768)):
            value = _call(builder, name, value.type, value, value.type([limit] * lanes.count))
        value = builder.trunc(value, result.ir)
        return _shuffle(builder, value, value, order)

    return result, emit


@primitive(vector.splat)
def _splat(dtype: Any, count: Any, kind: Any) -> Lowering:
    lanes = Lanes(dtype.instance_type, _constant(count))
    return (lanes, lambda c, b, _, __, value: _broadcast(c, b, value, kind, lanes)) if lanes.count else None


@primitive(vector.convert)
def _convert(lanes: Lanes, dtype: Any) -> Lowering:
    result = Lanes(dtype.instance_type, lanes.count)
    wider = "sext" if lanes.dtype.signed else "zext"
    change = "trunc" if result.dtype.bitwidth < lanes.dtype.bitwidth else wider
    return result, lambda c, b, x, _: getattr(b, change)(x, result.ir)


@primitive(vector.absolute)
def _absolute(lanes: Lanes) -> Lowering:
    return lanes, lambda c, b, x: _call(b, "abs", x.type, x, cgutils.false_bit)


def _reduction(name: str) -> Recipe:
    def recipe(lanes: Lanes) -> Lowering:
        def emit(context: Any, builder: Any, value: Any) -> Any:
            reduced = _call(builder, f"vector.reduce.{name}", value.type.element, value)
            return context.cast(builder, reduced, lanes.dtype, types.intp)

        return types.intp, emit

    return recipe


primitive(vector.total)(_reduction("add"))
primitive(vector.largest)(_reduction("smax"))


@primitive(vector.sad)
def _sad(lanes: Lanes, other: Lanes) -> Lowering:
    def emit(context: Any, builder: Any, left: Any, right: Any) -> Any:
        if lanes.count % 32 == 0 and _has_avx2(context):
            pairs = zip(_pieces(builder, left, 32), _pieces(builder, right, 32), strict=True)
            sums = [_avx2(builder, "psad.bw", Lanes(types.int64, 4), *pair) for pair in pairs]
            return _call(builder, "vector.reduce.add", ir.IntType(64), functools.reduce(builder.add, sums))
        wide = Lanes(types.int32, lanes.count).ir
        difference = builder.sub(builder.zext(left, wide), builder.zext(right, wide))
        sizes = _call(builder, "abs", wide, difference, cgutils.false_bit)
        return builder.zext(_call(builder, "vector.reduce.add", wide.element, sizes), ir.IntType(64))

    return (types.int64, emit) if lanes == other and lanes.dtype == types.uint8 else None


@primitive(vector.at_least)
def _at_least(lanes: Lanes, bound: Any) -> Lowering:
    def emit(context: Any, builder: Any, value: Any, least: Any) -> Any:
        compare = builder.icmp_signed if lanes.dtype.signed else builder.icmp_unsigned
        flags = compare(">=", value, _broadcast(context, builder, least, bound, lanes))
        return builder.zext(builder.bitcast(flags, ir.IntType(lanes.count)), ir.IntType(64))

    return types.int64, emit


@primitive(vector.butterfly)
def _butterfly(lanes: Lanes, distance: Any) -> Lowering:
    order, step = np.arange(lanes.count), _constant(distance)

    def emit(context: Any, builder: Any, value: Any, _: Any) -> Any:
        partner = _shuffle(builder, value, value, order ^ step)
        sums, differences = builder.add(partner, value), builder.sub(partner, value)
        return _shuffle(builder, sums, differences, order + lanes.count * (order & step > 0))

    return (lanes, emit) if step else None


@primitive(vector.lowest_bit)
def _lowest_bit(_: Any) -> Lowering:
    return types.int64, lambda c, b, x: _call(b, "cttz", x.type, x, cgutils.false_bit)


@primitive(vector.bit_length)
def _bit_length(kind: Any) -> Lowering:
    def emit(context: Any, builder: Any, value: Any) -> Any:
        return builder.sub(value.type(64), _call(builder, "ctlz", value.type, value, cgutils.false_bit))

    return (types.int64, emit) if kind.bitwidth == 64 else None


@primitive(vector.bit_count)
def _bit_count(_: Any) -> Lowering:
    return types.int64, lambda c, b, x: _call(b, "ctpop", x.type, x)
