"""Serves a NumPy-only field to compiled code, from blocks that are sampled when first touched.

A Python call per query would cost such a field far more than its arithmetic does. Values are exact on
the lattice and trilinear between its nodes.
"""

import ctypes
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout, pack, unpack
from simharness.core.handle import FieldHandle
from simharness.core.jit import call_field, field_function, pointer

CELLS = 8  # per side of a block
NODES = CELLS + 1
SLOTS = 1 << 16  # a direct-mapped index in front of Python's dictionary of blocks
INDEX = layout(slots=int, fill=int, resolution=float)
SLOT = layout(block=(int, 3), values=int)
SLOT_BYTES = SLOT.itemsize

_Callback = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * 3, ctypes.c_ssize_t)


@field_function
def _interpolate(x: float, y: float, z: float, context: int) -> float:
    index = unpack(context, INDEX)
    x, y, z = x / index.resolution, y / index.resolution, z / index.resolution
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    bx, by, bz = i // CELLS, j // CELLS, k // CELLS
    number = (bx * 73856093 ^ by * 19349663 ^ bz * 83492791) & (SLOTS - 1)
    slot = unpack(index.slots + number * SLOT_BYTES, SLOT)
    if slot.values == 0 or slot.block[0] != bx or slot.block[1] != by or slot.block[2] != bz:
        call_field(index.fill, number, float(bx), float(by), float(bz))
    if slot.values == 0:
        return -1.0  # the field raised: read as blocked, so that the search ends and the error surfaces
    block = pointer(slot.values, np.float64)
    first = ((i % CELLS) * NODES + j % CELLS) * NODES + k % CELLS
    total = 0.0
    for a in range(2):
        for b in range(2):
            for c in range(2):
                weight = abs(1 - a - (x - i)) * abs(1 - b - (y - j)) * abs(1 - c - (z - k))
                total += weight * block[first + (a * NODES + b) * NODES + c]
    return total


@contextmanager
def sample_on_demand(
    distance: Callable[[Array], Array], dim: int, resolution: float
) -> Iterator[FieldHandle]:
    """Yield a handle through which compiled code reads a Python field.

    Args:
        distance: The function from (N, dim) points to (N,) distances. If it raises, the field reads as
            blocked, and the exception is raised again when the `with` block ends.
        dim: 2 or 3.
        resolution: The spacing of the lattice on which it is sampled, in metres.
    """
    slots = np.zeros(SLOTS, SLOT)
    offsets = np.indices((NODES,) * dim).reshape(dim, -1).T
    blocks: dict[tuple[int, ...], Array] = {}
    failures: list[BaseException] = []

    def fill(bx: float, by: float, bz: float, slot: int) -> float:
        key = (int(bx), int(by), int(bz))
        slots[slot] = key, 0
        if key not in blocks and not failures:
            try:
                values = distance((np.array(key[:dim]) * CELLS + offsets) * resolution)
                blocks[key] = np.repeat(np.asarray(values, np.float64), NODES ** (3 - dim))
            except BaseException as error:  # an exception cannot cross compiled code
                failures.append(error)
        if not failures:
            slots[slot] = key, blocks[key].ctypes.data
        return 0.0

    callback = _Callback(fill)
    address = ctypes.cast(callback, ctypes.c_void_p).value
    context = pack(INDEX, slots=slots.ctypes.data, fill=address, resolution=resolution)
    try:
        yield FieldHandle(_interpolate(), context.ctypes.data)
    finally:
        if failures:
            raise failures[0]
