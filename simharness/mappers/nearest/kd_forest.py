"""Exact nearest neighbours in a growing cloud. SciPy's tree can neither grow nor serve a compiled planner.

Points are kept in leaves of `LEAF`. Each set bit of the number of leaves is one balanced k-d tree, the
largest first, so adding points rebuilds only the trees that a carry merges (Bentley and Saxe's method). The
subtree of `size` leaves that starts at leaf `first` has its box in row `2 × first + size − 1`.
"""

import math

import numpy as np

from simharness.core.arrays import Array, grown
from simharness.core.context import layout, pack, unpack
from simharness.core.field import CheckedField
from simharness.core.jit import field_function, inner, kernel, pointer
from simharness.core.memory import on_stack

LEAF = 16
PENDING = 64  # subtrees that a walk can have waiting: one for each tree, and one for each level
FAR_M = CheckedField.FAR_M
FOREST = layout(points=int, boxes=int, count=int, anchor=(float, 3))

Offset = tuple[float, float, float]


class KdForest:
    """A growing point cloud, kept as balanced k-d trees whose sizes are powers of two."""

    def __init__(self) -> None:
        self._points, self._boxes = np.empty((0, 3), np.float32), np.empty((0, 6), np.float32)
        self._count = 0

    @property
    def points(self) -> Array:
        """(N, 3) float32, in no fixed order."""
        return self._points[: self._count]

    @property
    def memory_bytes(self) -> int:
        """The bytes that its arrays take, unused capacity included."""
        return self._points.nbytes + self._boxes.nbytes

    def add(self, points: Array) -> None:
        """Add `points`, (N, 3), which are stored in single precision, and rebuild the trees that merge."""
        before, count = self._count, self._count + len(points)
        self._points, self._boxes = grown(self._points, count), grown(self._boxes, 2 * (count // LEAF))
        self._points[before:count], self._count = points, count
        _rebuild(self._points, self._boxes, before // LEAF, count // LEAF)

    def context(self, anchor: Array) -> Array:
        """The context for this module's queries, valid until the next `add`.

        `anchor` is the world position, (3,), that the stored points are measured from.
        """
        addresses = {"points": self._points.ctypes.data, "boxes": self._boxes.ctypes.data}
        return pack(FOREST, **addresses, count=self._count, anchor=anchor)


@inner
def _list_trees(leaves: int, firsts: Array, sizes: Array) -> int:
    """Write each tree's first leaf and size, the largest last, and return how many there are."""
    count = 0
    while leaves:
        sizes[count] = leaves & -leaves
        leaves = firsts[count] = leaves - sizes[count]
        count += 1
    return count


@inner
def _enclose(points: Array, box: Array) -> int:
    """Fill in the lower and upper corner around `points`, and return the axis of the longest side."""
    longest = 0
    for axis in range(3):
        low = high = points[0, axis]
        for row in range(len(points)):
            low, high = min(low, points[row, axis]), max(high, points[row, axis])
        box[axis], box[axis + 3] = low, high
        longest = axis if high - low > box[longest + 3] - box[longest] else longest
    return longest


@inner
def _halve(points: Array, axis: int) -> None:
    """Reorder `points` so that none of the first half lies beyond any of the second (quickselect)."""
    low, high, middle = 0, len(points) - 1, len(points) // 2
    while low < high:
        pivot, i, j = points[(low + high) // 2, axis], low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                for column in range(3):
                    points[i, column], points[j, column] = points[j, column], points[i, column]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high


@kernel
def _rebuild(points: Array, boxes: Array, built: int, leaves: int) -> None:
    """Build the trees that reach past the `built` leaves."""
    firsts, sizes = np.empty(PENDING, np.int64), np.empty(PENDING, np.int64)
    pending = _list_trees(leaves, firsts, sizes)
    while pending and firsts[pending - 1] + sizes[pending - 1] <= built:
        pending -= 1
    while pending:
        pending -= 1
        first, size = firsts[pending], sizes[pending]
        part = points[first * LEAF : (first + size) * LEAF]
        axis = _enclose(part, boxes[2 * first + size - 1])
        if size > 1:
            _halve(part, axis)
            firsts[pending + 1], sizes[pending], sizes[pending + 1] = first + size // 2, size // 2, size // 2
            pending += 2


@inner
def _squared_gap(boxes: Array, first: int, size: int, x: float, y: float, z: float) -> float:
    at = 6 * (2 * first + size - 1)
    a = max(boxes[at] - x, x - boxes[at + 3], 0.0)
    b = max(boxes[at + 1] - y, y - boxes[at + 4], 0.0)
    c = max(boxes[at + 2] - z, z - boxes[at + 5], 0.0)
    return a * a + b * b + c * c


@inner
def _nearer_row(
    points: Array, begin: int, end: int, x: float, y: float, z: float, least: float, nearest: int
) -> tuple[float, int]:
    for row in range(begin, end):
        squared = (x - points[3 * row]) ** 2 + (y - points[3 * row + 1]) ** 2 + (z - points[3 * row + 2]) ** 2
        if squared < least:
            least, nearest = squared, row
    return least, nearest


@inner
def _nearest(x: float, y: float, z: float, context: int) -> tuple[float, Offset]:
    """For a world point: metres to the nearest point, and the offset from it (zero if there is none)."""
    forest = unpack(context, FOREST)
    points, boxes = pointer(forest.points, np.float32), pointer(forest.boxes, np.float32)
    x, y, z = x - forest.anchor[0], y - forest.anchor[1], z - forest.anchor[2]
    leaves = forest.count // LEAF
    least, nearest = _nearer_row(points, leaves * LEAF, forest.count, x, y, z, FAR_M**2, -1)
    firsts, sizes = on_stack(PENDING, np.int64), on_stack(PENDING, np.int64)
    pending = _list_trees(leaves, firsts, sizes)
    while pending:
        pending -= 1
        first, size = firsts[pending], sizes[pending]
        if _squared_gap(boxes, first, size, x, y, z) >= least:
            continue
        if size == 1:
            least, nearest = _nearer_row(points, first * LEAF, (first + 1) * LEAF, x, y, z, least, nearest)
            continue
        half = sizes[pending] = sizes[pending + 1] = size // 2
        near, far = first, first + half
        if _squared_gap(boxes, far, half, x, y, z) < _squared_gap(boxes, near, half, x, y, z):
            near, far = far, near
        firsts[pending], firsts[pending + 1] = far, near
        pending += 2
    if nearest < 0:
        return FAR_M, (0.0, 0.0, 0.0)
    at = 3 * nearest
    return math.sqrt(least), (x - points[at], y - points[at + 1], z - points[at + 2])


@field_function
def distance_function(x: float, y: float, z: float, context: int) -> float:
    """The field function: metres at the world point (`x`, `y`, `z`), for the map at address `context`."""
    return _nearest(x, y, z, context)[0]


@kernel
def directions(points: Array, context: int) -> Array:
    """Unit vectors, (N, 3), to the world `points` from their nearest points in the forest at `context`.

    A vector is zero on a stored point, or where there is none.
    """
    units = np.empty_like(points)
    for i in range(len(points)):
        distance, offset = _nearest(points[i, 0], points[i, 1], points[i, 2], context)
        for axis in range(3):
            units[i, axis] = offset[axis] / max(distance, 1e-30)
    return units
