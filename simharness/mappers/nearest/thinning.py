"""Voxel downsampling that keeps the first point to fall in each cell."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel

BITS = 21  # per axis of a cell's key
REACH = 1 << BITS - 1  # cell indices lie within ± this
EMPTY = -1


class Thinning:
    """The set of cells that already hold a point."""

    def __init__(self) -> None:
        self._keys, self._count = np.full(64, EMPTY), 0

    @property
    def memory_bytes(self) -> int:
        """The bytes that its hash table takes."""
        return self._keys.nbytes

    def claim(self, points: Array, anchor: Array, resolution: float) -> Array:
        """Return those of `points`, (N, 3), that are the first in their cells, and mark those cells as taken.

        The cells are `resolution` metres wide. They and the returned points are measured from `anchor`, (3,).
        """
        if (needed := 4 * (self._count + len(points)) // 3) >= len(self._keys):
            self._keys = _rehashed(self._keys, 1 << needed.bit_length())
        new = _claim(self._keys, points, anchor, 1 / resolution)
        self._count += len(new)
        return new


@inner
def _insert(keys: Array, key: int) -> bool:
    """Open addressing. Returns whether the key is new."""
    slot = (key ^ key >> 29) * 0x1E3779B97F4A7C15 >> 32 & len(keys) - 1
    while keys[slot] != EMPTY and keys[slot] != key:
        slot = slot + 1 & len(keys) - 1
    is_new, keys[slot] = keys[slot] == EMPTY, key
    return is_new


@kernel
def _rehashed(keys: Array, size: int) -> Array:
    larger = np.full(size, EMPTY)
    for key in keys:
        if key != EMPTY:
            _insert(larger, key)
    return larger


@kernel
def _claim(keys: Array, points: Array, anchor: Array, scale: float) -> Array:
    new, count, last = np.empty_like(points), 0, EMPTY
    for row in range(len(points)):
        key = 0
        for axis in range(3):
            new[count, axis] = points[row, axis] - anchor[axis]
            key = key << BITS | math.floor(new[count, axis] * scale) + REACH
        count += key != last and _insert(keys, key)
        last = key
    return new[:count]
