"""Named fields for the `void* context` of a field function.

    GRID = layout(cells=int, shape=(int, 3), resolution=float)
    context = pack(GRID, cells=cells.ctypes.data, shape=cells.shape, resolution=0.1)
    grid = unpack(address, GRID)  # in compiled code; then grid.resolution, grid.shape[0]

An array goes in as its address, to be read with `simharness.core.jit.pointer`. Its owner keeps it alive.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from simharness.core.arrays import Array


def layout(**fields: type | tuple[type, int]) -> np.dtype:
    """Each field is `int` or `float`, of 64 bits, or a fixed number of them such as `(float, 3)`."""
    return np.dtype(list(fields.items()), align=True)


def pack(fields: np.dtype, /, **values: Any) -> Array:
    """Return a context with the layout `fields`, holding `values`. Raise TypeError unless their names match.

    Its address is `.ctypes.data`, which is valid for as long as the array is kept.
    """
    names = fields.names or ()
    if values.keys() != set(names):
        raise TypeError(f"this context has the fields {names}, not {tuple(values)}")
    # As plain words, which a kernel takes without working out a record type on each call.
    return np.array([tuple(values[name] for name in names)], fields).view(np.int64)


def _unpack(typing_context: Any, address: Any, fields: Any) -> Any:
    """In compiled code, the context at an address. Nothing is copied: a field is one load."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(fields.dtype))

    return fields.dtype(types.intp, fields), generate


unpack: Any = intrinsic(_unpack)
