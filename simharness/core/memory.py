"""Raw memory for kernels that may not allocate, such as the field function."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _on_stack(typing_context: Any, length: Any, dtype: Any) -> Any:
    """Uninitialised space for a constant number of values, valid until the calling function returns."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(dtype.dtype), size=length.literal_value)

    return types.CPointer(dtype.dtype)(length, dtype), generate


def _untyped(typing_context: Any, address: Any) -> Any:
    """An integer address as the `void*` that `numba.carray` takes with any dtype."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(types.intp), generate


on_stack: Any = intrinsic(prefer_literal=True)(_on_stack)
untyped: Any = intrinsic(_untyped)
