"""Registering intrinsics: the result type and the IR that numba uses for a call to a function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

Emit = Callable[..., Any]
"""Given numba's context, an IR builder and the arguments' values, emits the result."""
Lowering = tuple[Any, Emit] | None
"""A call's result type and its emitter; None if the argument types are not supported."""
Recipe = Callable[..., Lowering]
"""Returns the lowering of a call, given the types of its arguments."""


def primitive(function: Callable[..., Any], *argument_types: Any) -> Callable[[Recipe], Recipe]:
    """Register a recipe for calls to `function` in kernels. `argument_types` limits it, for operators."""

    def register(recipe: Recipe) -> Recipe:
        def generic(_: Any, arguments: Any, __: Any) -> Any:
            if not all(isinstance(*pair) for pair in zip(arguments, argument_types, strict=False)):
                return None
            found = recipe(*arguments)
            return found and signature(found[0], *arguments)

        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            found = recipe(*call.args)
            assert found
            return found[1](context, builder, *values)

        members = {"key": staticmethod(function), "generic": generic}
        infer_global(function, types.Function(type(function.__name__, (AbstractTemplate,), members)))
        lower_builtin(function, *(argument_types or [types.VarArg(types.Any)]))(lower)
        return recipe

    return register
