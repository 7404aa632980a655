"""The wrapper through which Python calls a kernel: it unboxes arguments, releases the GIL, boxes the result.

It uses only CPython's stable API, so the compiled code runs without importing numba.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from mdcvideo.jit.backend.functions import allow_calls, lowered_kernel
from mdcvideo.jit.backend.view_ir import View

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_POINTER, _SIZE, _INT = cgutils.voidptr_t, cgutils.intp_t, cgutils.int32_t
_PY_BUFFER = ir.LiteralStructType([_POINTER] * 2 + [_SIZE] * 2 + [_INT] * 2 + [_SIZE.as_pointer()] * 5)
_DATA, _SHAPE = 0, 7
"""Fields of Py_buffer."""
_CONTIGUOUS_WITH_SHAPE = 8


def _numba_type(kind: Any) -> Any:
    if not isinstance(kind, tuple):
        return from_dtype(np.dtype(kind)) if issubclass(kind, ctypes.Structure) else _SCALARS[kind]
    if isinstance(kind[0], np.dtype):
        return View(from_dtype(kind[0]), kind[1])
    return types.BaseTuple.from_types([_numba_type(each) for each in kind[1:]], kind[0])


class _Entry:
    def __init__(self, context: Any, name: str) -> None:
        self.context = context
        self.module = context.create_module("entry")
        function = ir.Function(self.module, ir.FunctionType(_POINTER, [_POINTER, _POINTER]), name)
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.python = context.get_python_api(self.builder)

    def _call(self, name: str, result: Any, *values: Any) -> Any:
        prototype = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.module, prototype, name), values)

    def _fail_if(self, condition: Any) -> None:
        with self.builder.if_then(condition, likely=False):
            self.builder.ret(_POINTER(None))

    def _from_buffer(self, kind: Any, source: Any) -> Any:
        """The buffer is released at once, as the caller holds its owner until the kernel returns."""
        builder = self.builder
        buffer = cgutils.alloca_once(self.builder, _PY_BUFFER)
        status = self._call("PyObject_GetBuffer", _INT, source, buffer, _INT(_CONTIGUOUS_WITH_SHAPE))
        self._fail_if(cgutils.is_not_null(builder, status))
        data, shape = (builder.extract_value(builder.load(buffer), field) for field in (_DATA, _SHAPE))
        layout = self.context.get_value_type(kind)
        if isinstance(kind, View):
            lengths = builder.load(builder.bitcast(shape, layout.elements[1].as_pointer()))
            pointer = builder.bitcast(data, layout.elements[0])
            value = cgutils.make_anonymous_struct(builder, [pointer, lengths])
        else:
            value = builder.bitcast(data, layout)
        self._call("PyBuffer_Release", ir.VoidType(), buffer)
        return value

    def _items(self, kinds: Iterable[Any], source: Any) -> list[Any]:
        return [self._unpacked(kind, self.python.tuple_getitem(source, n)) for n, kind in enumerate(kinds)]

    def _unpacked(self, kind: Any, source: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return self.context.make_tuple(self.builder, kind, self._items(kind, source))
        if kind == types.boolean:
            return cgutils.is_not_null(self.builder, self.python.object_istrue(source))
        if kind == types.int64:
            return self.python.long_as_longlong(source)
        if kind == types.float64:
            return self.python.float_as_double(source)
        return self._from_buffer(kind, source)

    def emit(self, kernel: Any) -> None:
        builder, python, signature = self.builder, self.python, kernel.signature
        arguments, failure = builder.function.args
        values = self._items(signature.args, arguments)
        self._fail_if(python.c_api_error())
        thread = python.save_thread()
        status, result = self.context.call_internal_no_propagate(builder, kernel.fndesc, signature, values)
        python.restore_thread(thread)
        with builder.if_then(status.is_error, likely=False):
            python.err_set_string(failure, f"{kernel.fndesc.qualname} reached outside an array")
            builder.ret(_POINTER(None))
        builder.ret(python.from_native_value(signature.return_type, result))


def object_code(
    function: Callable[..., Any], kinds: Any, name: str, callees: Iterable[tuple[Callable[..., Any], bool]]
) -> bytes:
    """An object file whose function `name` runs a kernel on a tuple of arguments of these kinds."""
    with global_compiler_lock:
        for callee in list(callees):
            allow_calls(*callee)
        kernel = lowered_kernel(function, tuple(_numba_type(kinds)), name)
        entry = _Entry(kernel.target_context, name)
        entry.emit(kernel)
        kernel.library.add_ir_module(entry.module)
        code: bytes = kernel.library.emit_native_object()
        if helpers := _numba_helpers(kernel.library):
            raise TypeError(f"{function.__name__} needs numba at run time, for {', '.join(helpers)}")
        return code


def _numba_helpers(library: Any) -> list[str]:
    wanted = (each.name for each in library._final_module.functions if each.is_declaration)
    return [name for name in wanted if "numba" in name.lower() or name.startswith("NRT_")]
