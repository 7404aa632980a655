"""Lowering Python functions to LLVM IR. Machine code is generated for whole kernels, not for each callee."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler
from numba.core.registry import cpu_target

from mdcvideo.jit.backend import vector_ir  # noqa: F401  (it registers the primitives)
from mdcvideo.jit.backend.primitives import Lowering, primitive


class _CalleeLibrary(codegen.AOTCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Do nothing: a callee is optimised as part of its kernel."""


class _KernelLibrary(codegen.AOTCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Give all but the entry internal linkage, so that LLVM may drop a callee's unused arguments."""
        for symbol in (*self._final_module.functions, *self._final_module.global_variables):
            if not (symbol.is_declaration or symbol.name == self.name):
                symbol.linkage = "internal"
        super()._optimize_final_module()


class _Codegen(codegen.JITCPUCodegen):  # type: ignore[misc]
    """Generates code for this CPU, like numba's own generator, but does not load it."""

    def _add_module(self, module: Any) -> None:
        pass


_CODEGEN = _Codegen("mdcvideo")


def _lowered(function: Callable[..., Any], arguments: tuple[Any, ...], library: Any, inlined: bool) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt = False
    flags.error_model = "numpy"
    flags.forceinline = inlined
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)


def lowered_kernel(function: Callable[..., Any], arguments: tuple[Any, ...], entry: str) -> Any:
    """Numba's compile result. Its library is not finalised, so the function `entry` can still be added."""
    return _lowered(function, arguments, _KernelLibrary(_CODEGEN, entry), inlined=False)


@functools.cache
def allow_calls(function: Callable[..., Any], inlined: bool) -> None:
    """Register a function so that compiled code can call it."""

    @primitive(function)
    @functools.cache
    def recipe(*arguments: Any) -> Lowering:
        callee = _lowered(function, arguments, _CalleeLibrary(_CODEGEN, function.__name__), inlined)

        def emit(context: Any, builder: Any, *values: Any) -> Any:
            context.add_linking_libs([callee.library])
            return context.call_internal(builder, callee.fndesc, callee.signature, values)

        return callee.signature.return_type, emit
