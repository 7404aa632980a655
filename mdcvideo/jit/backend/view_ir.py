"""The views of `jit/views.py`, as LLVM IR."""

from __future__ import annotations

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr, models, register_model

from mdcvideo.jit import views
from mdcvideo.jit.backend.primitives import Lowering, primitive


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
    """Emit a pointer to `span` elements of a view. `index` is a tuple of one for each axis, or flat."""
    shape = cgutils.unpack_tuple(builder, builder.extract_value(value, 1))
    parts = [(index, index_type)]
    if isinstance(index_type, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, index), index_type, strict=True))
    offset, *inner = (context.cast(builder, part, kind, types.intp) for part, kind in parts)
    for length, part in zip(shape[1:], inner, strict=False):
        offset = builder.add(builder.mul(offset, length), part)
    if config.BOUNDSCHECK:
        size = functools.reduce(builder.mul, shape)
        one = offset.type(1)
        last = builder.add(offset, builder.sub(span or one, one))
        outside = builder.or_(*(builder.icmp_unsigned(">=", end, size) for end in (offset, last)))
        with builder.if_then(outside, likely=False):
            context.call_conv.return_user_exc(builder, IndexError)
    return builder.gep(builder.extract_value(value, 0), [offset], inbounds=True)


@primitive(operator.getitem, View, types.Type)
def _get(kind: View, index_type: Any) -> Lowering:
    result = types.int64 if isinstance(kind.dtype, types.Integer) else kind.dtype

    def emit(context: Any, builder: Any, value: Any, index: Any) -> Any:
        item = builder.load(address(context, builder, value, index_type, index))
        return context.cast(builder, item, kind.dtype, result)

    return result, emit


@primitive(operator.setitem, View, types.Type, types.Type)
def _set(kind: View, index_type: Any, item_type: Any) -> Lowering:
    def emit(context: Any, builder: Any, value: Any, index: Any, item: Any) -> Any:
        item = context.cast(builder, item, item_type, kind.dtype)
        builder.store(item, address(context, builder, value, index_type, index))
        return context.get_dummy_value()

    return types.none, emit


@primitive(views.view)
def _view(kind: Any) -> Lowering:
    def emit(context: Any, builder: Any, value: Any) -> Any:
        array = context.make_array(kind)(context, builder, value)
        return cgutils.make_anonymous_struct(builder, [array.data, array.shape])

    return (View(kind.dtype, kind.ndim), emit) if kind.layout == "C" else None


@primitive(views.local)
def _local(dtype: Any, length: Any) -> Lowering:
    def emit(context: Any, builder: Any, _: Any, count: Any) -> Any:
        element = context.get_data_type(dtype.instance_type)
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(element, length.literal_value))
        room.align = 64
        data = builder.bitcast(room, element.as_pointer())
        return cgutils.make_anonymous_struct(builder, [data, cgutils.pack_array(builder, [count])])

    return (View(dtype.instance_type, 1), emit) if isinstance(length, types.IntegerLiteral) else None
