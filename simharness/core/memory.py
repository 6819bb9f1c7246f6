"""Raw memory for kernels: on the stack where they may not allocate, by address, or aligned for vectors."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from simharness.core.arrays import Array
from simharness.core.jit import kernel

CACHE_LINE = 16  # floats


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
    """Take the next number from an array of one int64 that threads share. No number is given twice."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate


def _starting_at(typing_context: Any, array: Any, index: Any) -> Any:
    """A pointer to an entry of a flat array or of another pointer, which is cheaper than a slice."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, at = arguments
        if isinstance(array, types.Array):
            data = context.make_array(array)(context, builder, data).data
        return builder.gep(data, [at])

    return types.CPointer(array.dtype)(array, types.int64), generate


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of an entry of a contiguous array, counted flat, well before it is used."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, word = context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(1), word(3), word(1)])  # to write, into every cache, as data
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


@kernel
def aligned(buffer: Array) -> Array:
    """Return all but `CACHE_LINE` entries of a flat float32 `buffer`, as a view aligned to a cache line."""
    first = -(np.int64(buffer.ctypes.data) // 4) % CACHE_LINE
    return buffer[first : first + len(buffer) - CACHE_LINE]


prefetch: Any = intrinsic(_prefetch)
starting_at: Any = intrinsic(_starting_at)
claim: Any = intrinsic(_claim)
array_at: Any = intrinsic(_array_at)
on_stack: Any = intrinsic(prefer_literal=True)(_on_stack)
