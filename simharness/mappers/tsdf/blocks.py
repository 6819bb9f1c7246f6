"""Voxels in hashed blocks of 8³. Lengths are in voxels, and voxel `i` spans `i` to `i + 1`.

A voxel's number is 512 × its block's row + 64 x + 8 y + z. Row 0 stands for every block that does not exist,
so that reading a neighbour needs no test.
"""

from typing import Any, NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.jit import inner, kernel
from simharness.mappers.cells.growth import GROWTH, enlarged
from simharness.mappers.cells.hashing import find_slot, table_of

SIDE, VOLUME = 8, 512
MAX_BLOCKS = 400_000  # 2.7 GB
FIXED, QUEUED = 1, 2  # flags: no wave may change this voxel's owner; it is in the next wavefront


class Voxels(NamedTuple):
    """The blocks' arrays. They are flat, so that compiled code reads them alike as arrays and by pointers."""

    filled: Array
    """(1,): the rows in use."""
    table: Array
    """Open addressing, from a key to its row."""
    keys: Array
    """3 per row: the block's lowest voxel divided by `SIDE`."""
    links: Array
    """27 per row: the rows of the blocks around it."""
    values: Array
    """Per voxel, the truncated distance."""
    weights: Array
    """Per voxel; 0 if it was never observed."""
    owners: Array
    """Per voxel, the nearest site; 0 if none is within reach."""
    flags: Array
    """Per voxel, `FIXED`, `QUEUED` or 0."""


# The length of `keys` says what the capacity is, so it grows last.
_PER_ROW = {"links": 27, "values": VOLUME, "weights": VOLUME, "owners": VOLUME, "flags": VOLUME, "keys": 3}


class Blocks:
    """The owner of the `Voxels`, which grows them as blocks are added. Its length counts row 0 too."""

    def __init__(self) -> None:
        self.voxels = Voxels(
            np.ones(1, np.int64),
            np.zeros(2, np.int32),
            np.zeros(3, np.int64),
            np.zeros(27, np.int32),
            np.zeros(VOLUME, np.float32),
            np.zeros(VOLUME, np.float32),
            np.zeros(VOLUME, np.int32),
            np.full(VOLUME, FIXED, np.uint8),
        )

    def __len__(self) -> int:
        return int(self.voxels.filled[0])

    def used(self, name: str) -> Array:
        """A view of the array of `Voxels` with this `name`, with a row for each block in use."""
        return getattr(self.voxels, name).reshape(-1)[: len(self) * _PER_ROW[name]].reshape(len(self), -1)

    def reserve(self, more: int) -> None:
        """Make capacity for `more` blocks. Raises InputError if there would be more than `MAX_BLOCKS`."""
        if len(self) + more > MAX_BLOCKS:
            raise InputError(
                f"the TSDF would pass its limit of {MAX_BLOCKS * VOLUME:,} voxels: "
                "raise mapper.resolution or set mapper.max_range, and check that the scans are in metres"
            )
        if len(self) + more > (capacity := len(self.voxels.keys) // 3):
            capacity = max(len(self) + more, int(GROWTH * capacity))
            arrays = {name: enlarged(self.voxels, name, capacity * width) for name, width in _PER_ROW.items()}
            self.voxels = Voxels(self.voxels.filled, table_of(arrays["keys"], len(self), capacity), **arrays)

    def rows(self, keys: Array) -> Array:
        """The rows, (N,), of the blocks with these `keys`, (N, 3) int64. New ones start unobserved."""
        rows, done = np.empty(len(keys), np.int64), 0
        while (done := _claim_all(self.voxels, keys, rows, done)) < len(keys):
            self.reserve(1)
        return rows

    def cells(self, numbers: Array) -> Array:
        """The x, y and z, (N, 3) int64, of the voxels with these `numbers`, (N,)."""
        return self.used("keys")[numbers >> 9] * SIDE + (numbers[:, None] >> np.array([6, 3, 0]) & 7)


@inner
def number_of(table: Any, size: int, keys: Any, x: int, y: int, z: int) -> int:
    """The number of the voxel (`x`, `y`, `z`), which is in row 0 if its block does not exist.

    `table` and `keys` are those of the `Voxels`, and `size` is the table's length.
    """
    return table[find_slot(table, size, keys, x >> 3, y >> 3, z >> 3)] * VOLUME + within_block(x, y, z)


@inner
def within_block(x: int, y: int, z: int) -> int:
    """The index of the voxel (`x`, `y`, `z`) within its block, from 0 to 511."""
    return (x & 7) << 6 | (y & 7) << 3 | z & 7


@inner
def cell_of(keys: Any, number: int) -> tuple[int, int, int]:
    """The x, y and z of the voxel with this `number`, given the blocks' `keys`."""
    at = 3 * (number >> 9)
    return (
        keys[at] * 8 + (number >> 6 & 7),
        keys[at + 1] * 8 + (number >> 3 & 7),
        keys[at + 2] * 8 + (number & 7),
    )


@inner
def beside(links: Any, number: int, dx: int, dy: int, dz: int) -> int:
    """The voxel at (`dx`, `dy`, `dz`) from voxel `number`, up to a block each way, by the blocks' `links`."""
    x, y, z = (number >> 6 & 7) + dx, (number >> 3 & 7) + dy, (number & 7) + dz
    row = links[np.uint64(27 * (number >> 9) + 13 + 9 * (x >> 3) + 3 * (y >> 3) + (z >> 3))]
    return row * VOLUME + within_block(x, y, z)


@inner
def free_rows(voxels: Voxels) -> int:
    """How many more blocks `voxels` has the capacity for."""
    return len(voxels.keys) // 3 - voxels.filled[0]


@inner
def claim(voxels: Voxels, x: int, y: int, z: int) -> int:
    """The row of `voxels` for the block with key (`x`, `y`, `z`), made if need be. A row must be free."""
    table, keys = voxels.table, voxels.keys
    slot = find_slot(table, len(table), keys, x, y, z)
    if not table[slot]:
        row = voxels.filled[0]
        table[slot] = row
        keys[3 * row], keys[3 * row + 1], keys[3 * row + 2] = x, y, z
        voxels.filled[0] += 1
        for link in range(27):
            a, b, c = x + link // 9 - 1, y + link // 3 % 3 - 1, z + link % 3 - 1
            other = table[find_slot(table, len(table), keys, a, b, c)]
            if other:
                voxels.links[27 * row + link], voxels.links[27 * other + 26 - link] = other, row
    return table[slot]


@kernel
def _claim_all(voxels: Voxels, keys: Array, rows: Array, first: int) -> int:
    """Work from key `first` until done or short of rows. Returns the next key."""
    for i in range(first, len(keys)):
        if not free_rows(voxels):
            return i
        rows[i] = claim(voxels, keys[i, 0], keys[i, 1], keys[i, 2])
    return len(keys)
