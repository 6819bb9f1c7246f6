"""Raw memory for kernels that may not allocate, such as the field function."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


def _on_stack(typing_context: Any, length: Any, dtype: Any) -> Any:
    """Uninitialised space for a constant number of values, valid until the calling function returns."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(dtype.dtype), size=length.literal_value)

    return types.CPointer(dtype.dtype)(length, dtype), generate


def _array_at(typing_context: Any, address: Any, shape: Any, dtype: Any) -> Any:
    """`numba.carray` on an integer address, for functions that do not count references."""
    result = types.Array(dtype.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, sizes = (
            context.make_array(result)(context, builder),
            cgutils.unpack_tuple(builder, arguments[1]),
        )
        strides = [
            context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(result.dtype)))
        ]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.inttoptr(arguments[0], array.data.type)
        populate_array(array, data, sizes, strides, strides[-1], None)
        return array._getvalue()

    return result(types.intp, types.UniTuple(types.intp, len(shape)), dtype), generate


def _claim(typing_context: Any, counter: Any) -> Any:
    """The next number from a counter that threads share: an array of one int64. None is given twice."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate


claim: Any = intrinsic(_claim)
array_at: Any = intrinsic(_array_at)
on_stack: Any = intrinsic(prefer_literal=True)(_on_stack)
