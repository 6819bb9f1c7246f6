"""The distance layer: the occupied cells in a 64-way tree of tight boxes, kept current cell by cell.

A node splits its cube into 4×4×4 slots. At level 1 a slot is a brick of 4×4×4 cells, held as 64 bits.
A change costs a walk down the tree, however far its effect on distances reaches. Nothing is truncated,
cached or put off, and the tree depends only on which cells are occupied.
"""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array, grown
from simharness.core.jit import inner, kernel
from simharness.core.lanes import lowest

LEVELS = 18
REACH = 4**LEVELS  # cell indices lie within ± this
ROOT_CORNER = -(4 ** (LEVELS + 1) // 3)  # 111…1 in base 4: cell 0 is well inside a node of every level


class Nodes(NamedTuple):
    """The arrays of a tree of N nodes. Node 0 is the root, at level `LEVELS`. Lengths are in cells."""

    links: Array
    """(N, 64) int64: per slot, a child's index (0 for none), or at level 1 a brick's bits."""
    boxes: Array
    """(N, 6, 64) float32: per slot, the lowest x, y, z of its cells and minus the highest, from the node's
    corner. All six are +inf in an empty slot."""
    corners: Array
    """(N, 3) int64: each node's lowest cell."""


class CellTree:
    """A set of integer cells, which `nearest.py` can search for the nearest to a point."""

    def __init__(self) -> None:
        self.nodes = Nodes(
            np.zeros((1, 64), np.int64), np.full((1, 6, 64), np.inf, np.float32), np.full((1, 3), ROOT_CORNER)
        )
        self._count = 1
        self.top, self.top_level = 0, LEVELS
        """The smallest node that holds every cell, where searches start."""

    def toggle(self, cells: Array) -> None:
        """Add those of `cells`, (N, 3) int64, that are absent, and remove those that are present."""
        done = 0
        while done < len(cells):
            links, boxes, corners = self.nodes
            rows = self._count + 4 * LEVELS
            self.nodes = Nodes(grown(links, rows), grown(boxes, rows, np.inf), grown(corners, rows))
            done, self._count = _toggle_cells(self.nodes, self._count, cells, done)
        self.top, self.top_level = _find_top(self.nodes)

    def cells(self) -> Array:
        """Every cell, (N, 3) int64."""
        nodes = np.array([self.top])
        for _ in range(self.top_level - 1):
            children = self.nodes.links[nodes]
            nodes = children[children > 0]
        node, slot = np.nonzero(self.nodes.links[nodes])
        bricks = self.nodes.links[nodes[node], slot].astype("<i8").view(np.uint8).reshape(-1, 8)
        brick, bit = np.nonzero(np.unpackbits(bricks, axis=1, bitorder="little"))
        offsets = np.indices((4, 4, 4)).reshape(3, -1).T
        return (self.nodes.corners[nodes[node]] + 4 * offsets[slot])[brick] + offsets[bit]

    def box(self) -> Array | None:
        """The lowest and highest index on each axis, (2, 3); None when empty."""
        limits = self.nodes.boxes[self.top].min(axis=1).astype(float)
        return (
            self.nodes.corners[self.top] + np.stack([limits[:3], -limits[3:]]) if limits[0] < np.inf else None
        )

    @property
    def memory_bytes(self) -> int:
        """The bytes that its arrays take, unused capacity included."""
        return sum(array.nbytes for array in self.nodes)


@inner
def slot_offset(slot: int, axis: int) -> int:
    """Where `slot` lies along an `axis` of its node, from 0 to 3. The same goes for a bit in its brick."""
    return slot >> (4 - 2 * axis) & 3


@inner
def _slot(cells: Array, i: int, level: int) -> int:
    slot = 0
    for axis in range(3):
        slot = 4 * slot + ((cells[i, axis] - ROOT_CORNER) >> 2 * level & 3)
    return slot


@kernel
def _toggle_cells(nodes: Nodes, count: int, cells: Array, first: int) -> tuple[int, int]:
    """Work from cell `first` until done or short of nodes. Returns the next cell and the nodes in use."""
    path = np.zeros(LEVELS + 1, np.int64)
    for i in range(first, len(cells)):
        if count + LEVELS > len(nodes.links):
            return i, count
        for level in range(_parting_level(cells, i) if i > first else LEVELS, 1, -1):
            node, slot = path[level], _slot(cells, i, level)
            if nodes.links[node, slot] == 0:
                nodes.links[node, slot] = count
                for axis in range(3):
                    nodes.corners[count, axis] = nodes.corners[node, axis] + (
                        slot_offset(slot, axis) << 2 * level
                    )
                count += 1
            path[level - 1] = nodes.links[node, slot]
        nodes.links[path[1], _slot(cells, i, 1)] ^= 1 << _slot(cells, i, 0)
        is_added = nodes.links[path[1], _slot(cells, i, 1)] >> _slot(cells, i, 0) & 1
        below = _slot(cells, i, 0)
        for level in range(1, LEVELS + 1):
            node, slot = path[level], _slot(cells, i, level)
            if not (
                _widen(nodes, node, slot, level, below) if is_added else _refit(nodes, node, slot, level)
            ):
                break
            below = slot
    return len(cells), count


@inner
def _parting_level(cells: Array, i: int) -> int:
    """The level of the smallest node that holds both cell `i` and the one before."""
    differing, level = 0, 1
    for axis in range(3):
        differing |= (cells[i, axis] - ROOT_CORNER) ^ (cells[i - 1, axis] - ROOT_CORNER)
    while level < LEVELS and differing >> 2 * level + 2:
        level += 1
    return level


@inner
def _widen(nodes: Nodes, node: int, slot: int, level: int, below: int) -> bool:
    """Make a slot's box take in that of its own slot, or bit, `below`; say whether that changed it."""
    link, changed = nodes.links[node, slot], False
    for side in range(6):
        axis, sign = side % 3, 1 - 2 * (side // 3)
        least = sign * slot_offset(below, axis) if level == 1 else nodes.boxes[link, side, below]
        limit = np.float32(least + sign * (slot_offset(slot, axis) << 2 * level))
        changed |= limit < nodes.boxes[node, side, slot]
        nodes.boxes[node, side, slot] = min(limit, nodes.boxes[node, side, slot])
    return changed


@inner
def _refit(nodes: Nodes, node: int, slot: int, level: int) -> bool:
    """Make a slot's box tight around what it holds; say whether that changed it."""
    link, changed = nodes.links[node, slot], False
    for side in range(6):
        axis, sign = side % 3, 1 - 2 * (side // 3)
        least = np.inf
        if level == 1:
            bits = link
            while bits:
                least = min(least, sign * slot_offset(lowest(bits), axis))
                bits &= bits - 1
        else:
            for child in range(64):
                least = min(least, nodes.boxes[link, side, child])
        limit = np.float32(least + sign * (slot_offset(slot, axis) << 2 * level))
        changed |= limit != nodes.boxes[node, side, slot]
        nodes.boxes[node, side, slot] = limit
    return changed


@kernel
def _find_top(nodes: Nodes) -> tuple[int, int]:
    node = 0
    for level in range(LEVELS, 1, -1):
        used, child = 0, 0
        for slot in range(64):
            if nodes.boxes[node, 0, slot] < np.inf:
                used, child = used + 1, nodes.links[node, slot]
        if used != 1:
            return node, level
        node = child
    return node, 1
