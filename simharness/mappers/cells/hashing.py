"""A hash table from integer triples to row numbers, by open addressing.

`keys` is a flat array with three integers to a row. Each slot of `table` holds a row's number, and row 0
stands for none.
"""

from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel


@inner
def find_slot(table: Any, size: int, keys: Any, x: int, y: int, z: int) -> int:
    """The slot of `table` that holds, or would hold, the row of `keys` equal to (`x`, `y`, `z`).

    `size` is the table's length, a power of two.
    """
    slot = (x * 73856093 + y * 19349663 + z * 83492791) & (size - 1)
    while table[np.uint64(slot)]:
        at = 3 * table[np.uint64(slot)]
        if keys[np.uint64(at)] == x and keys[np.uint64(at + 1)] == y and keys[np.uint64(at + 2)] == z:
            break
        slot = (slot + 1) & (size - 1)
    return slot


@inner
def add_key(table: Array, keys: Array, filled: int, x: int, y: int, z: int) -> int:
    """The row of `keys` that equals (`x`, `y`, `z`), which is added to `keys` and `table` if it is new.

    A new key gets row `filled`, and the caller must then count that row as filled.
    """
    slot = np.uint64(find_slot(table, len(table), keys, x, y, z))
    if not table[slot]:
        keys[3 * filled], keys[3 * filled + 1], keys[3 * filled + 2] = x, y, z
        table[slot] = filled
    return table[slot]


@kernel
def table_of(keys: Array, filled: int, capacity: int) -> Array:
    """A table of the first `filled` rows of `keys`, large enough for `capacity` rows."""
    size = 16
    while size < 2 * capacity:
        size *= 2
    table = np.zeros(size, np.int32)
    for row in range(1, filled):
        table[find_slot(table, size, keys, keys[3 * row], keys[3 * row + 1], keys[3 * row + 2])] = row
    return table
