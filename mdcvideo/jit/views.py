"""Light array views and mutable records for kernels.

A view is a pointer and a shape. It has no negative indices, which saves a test at each access,
and its integers all read as int64, so that no unsigned type strays into arithmetic.
With NUMBA_BOUNDSCHECK=1 every access is checked, as for any array.
"""

from __future__ import annotations

import functools
import operator
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr, models, register_model

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import Recipe, primitive

Value = TypeVar("Value")


class View(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"View({dtype}, {ndim})")


@register_model(View)
class _ViewModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: View) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("shape", types.UniTuple(types.intp, kind.ndim))]
        super().__init__(manager, kind, members)


@infer_getattr
class _ViewAttributes(AttributeTemplate):  # type: ignore[misc]
    key = View

    def resolve_shape(self, kind: View) -> Any:
        return types.UniTuple(types.intp, kind.ndim)


lower_getattr(View, "shape")(lambda context, builder, kind, value: builder.extract_value(value, 1))


def address(context: Any, builder: Any, value: Any, index_type: Any, index: Any, span: Any = None) -> Any:
    """Emit a pointer to `span` elements of a view, at one index an axis or one into all of it."""
    shape = cgutils.unpack_tuple(builder, builder.extract_value(value, 1))
    parts = [(index, index_type)]
    if isinstance(index_type, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, index), index_type, strict=True))
    offset, *inner = (context.cast(builder, part, kind, types.intp) for part, kind in parts)
    for length, part in zip(shape[1:], inner, strict=False):
        offset = builder.add(builder.mul(offset, length), part)
    if config.BOUNDSCHECK:
        size, one = functools.reduce(builder.mul, shape), offset.type(1)
        last = builder.add(offset, builder.sub(span or one, one))
        outside = builder.or_(*(builder.icmp_unsigned(">=", end, size) for end in (offset, last)))
        with builder.if_then(outside, likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("a kernel reached outside an array",))
    return builder.gep(builder.extract_value(value, 0), [offset], inbounds=True)


def _get(kind: View, index_type: Any) -> Recipe:
    result = types.int64 if isinstance(kind.dtype, types.Integer) else kind.dtype

    def emit(context: Any, builder: Any, value: Any, index: Any) -> Any:
        return context.cast(
            builder, builder.load(address(context, builder, value, index_type, index)), kind.dtype, result
        )

    return result, emit


def _set(kind: View, index_type: Any, item_type: Any) -> Recipe:
    def emit(context: Any, builder: Any, value: Any, index: Any, item: Any) -> Any:
        item = context.cast(builder, item, item_type, kind.dtype)
        builder.store(item, address(context, builder, value, index_type, index))
        return context.get_dummy_value()

    return types.none, emit


primitive(_get, View, types.Type)(operator.getitem)
primitive(_set, View, types.Type, types.Type)(operator.setitem)


def _view(kind: Any) -> Recipe:
    if isinstance(kind, types.Array):

        def from_array(context: Any, builder: Any, value: Any) -> Any:
            array = context.make_array(kind)(context, builder, value)
            return cgutils.make_anonymous_struct(builder, [array.data, array.shape])

        return (View(kind.dtype, kind.ndim), from_array) if kind.layout == "C" else None
    if not isinstance(kind, types.BaseTuple):
        return kind, lambda context, builder, value: value
    members = [recipe for member in kind if (recipe := _view(member))]
    result = types.BaseTuple.from_types(
        [member[0] for member in members], getattr(kind, "instance_class", None)
    )

    def from_tuple(context: Any, builder: Any, value: Any) -> Any:
        parts = zip(members, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(
            builder, result, [emit(context, builder, part) for (_, emit), part in parts]
        )

    return (result, from_tuple) if len(members) == len(kind) else None


@primitive(_view)
def view(value: Value) -> Value:
    """A contiguous array as a view, or a tuple with all its arrays as views."""
    return value


def _local(dtype: Any, length: Any) -> Recipe:
    if not isinstance(length, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, _: Any, count: Any) -> Any:
        element = context.get_data_type(dtype.instance_type)
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(element, length.literal_value))
        room.align = 64
        data = builder.bitcast(room, element.as_pointer())
        return cgutils.make_anonymous_struct(builder, [data, cgutils.pack_array(builder, [count])])

    return View(dtype.instance_type, 1), emit


@primitive(_local)
def local(dtype: type, length: int) -> Array:
    """Scratch space of a constant length, on the stack of the calling function."""
    return np.zeros(length, dtype)


def record(fields: type[Value], **values: int) -> Value:
    """A mutable record for kernels, with an int64 for each annotated field of a class."""
    made = np.zeros(1, _record_type(fields))[0]  # type: ignore[arg-type]
    for name, value in values.items():
        made[name] = value
    return cast(Value, made)


@functools.cache
def _record_type(fields: type) -> np.dtype[Any]:
    """Like that of an `np.record`, whose attributes are slow to read from Python."""

    def attribute(name: str) -> property:
        return property(operator.itemgetter(name), lambda self, value: self.__setitem__(name, value))

    names = list(fields.__annotations__)
    scalar = type(fields.__name__, (np.void,), {name: attribute(name) for name in names})
    return np.dtype((scalar, [(name, np.int64) for name in names]), align=True)
