"""The decorators that all compiled code goes through.

Compiled code cannot allocate, and so counts no references: callers pass in the arrays.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, register_jitable

from mdcvideo.jit.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

Emit = Callable[..., Any]
"""Given numba's context, an IR builder and the arguments' values, emits the result."""
Recipe = tuple[Any, Emit] | None
"""A primitive's result type and its emitter; None where the argument types do not suit."""

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: on first use, cached, and free of the GIL.

    Other kernels cannot call it; what they share must be `inline` or a `routine`.
    """
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Let kernels call a small function, which is merged into them."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Let kernels call a function that is too large to repeat at every call."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def primitive(recipe: Callable[..., Recipe], *argument_types: Any) -> Callable[[Function], Function]:
    """Have kernels run `recipe`'s LLVM IR for a function, whose Python body is its plain twin."""

    def register(function: Function) -> Function:
        def generic(_: Any, arguments: Any, __: Any) -> Any:
            if not all(isinstance(*pair) for pair in zip(arguments, argument_types, strict=False)):
                return None
            found = recipe(*arguments)
            return found and signature(found[0], *arguments)

        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            found = recipe(*call.args)
            assert found
            return found[1](context, builder, *values)

        template = type(
            function.__name__, (AbstractTemplate,), {"key": staticmethod(function), "generic": generic}
        )
        infer_global(function, numba.types.Function(template))
        lower_builtin(function, *(argument_types or [numba.types.VarArg(numba.types.Any)]))(lower)
        return function

    return register
