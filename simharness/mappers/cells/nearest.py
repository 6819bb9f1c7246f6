"""The nearest occupied cell's centre to any point, by branch and bound on the cell tree."""

import math
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout, pack, unpack
from simharness.core.field import CheckedField
from simharness.core.jit import field_function, inner, kernel, pointer
from simharness.core.lanes import lowest
from simharness.core.memory import on_stack
from simharness.mappers.cells.tree import LEVELS, CellTree, slot_offset

FAR_M = CheckedField.FAR_M  # the distance in an empty map, and the most that any map reports
TREE = layout(links=int, boxes=int, corners=int, top=int, top_level=int, resolution=float)
DONE = 0x7F800000  # the bits of float32 infinity
STACK_NODES = LEVELS + 1  # per level: the node being searched,
STACK_RANKS = 64 * STACK_NODES  # and the ranks of its slots

Offset = tuple[float, float, float]


def search_context(tree: CellTree, resolution: float) -> Array:
    """The context for searching `tree`, with cells of `resolution` metres. It is valid until that changes."""
    addresses = {name: array.ctypes.data for name, array in tree.nodes._asdict().items()}
    return pack(TREE, **addresses, top=tree.top, top_level=tree.top_level, resolution=resolution)


@inner
def _rank_slots(boxes: int, ranks: Any, x: float, y: float, z: float, level: int) -> None:
    """Rank a node's slots by their least squared distance from a point.

    A rank is that distance's float32 bits, which sort as integers, with the slot's number in the low six.
    """
    limits = pointer(boxes, np.float32)
    slack = (abs(x) + abs(y) + abs(z) + (4 << 2 * level)) * 2.0**-22  # covers rounding to float32
    x0, y0, z0 = np.float32(x + slack), np.float32(y + slack), np.float32(z + slack)
    x1, y1, z1 = np.float32(x - slack), np.float32(y - slack), np.float32(z - slack)
    for slot in range(64):
        a = _gap(limits[slot] - x0, limits[192 + slot] + x1)
        b = _gap(limits[64 + slot] - y0, limits[256 + slot] + y1)
        c = _gap(limits[128 + slot] - z0, limits[320 + slot] + z1)
        ranks[64 * level + slot] = np.float32(a * a + b * b + c * c).view(np.int32) & ~63 | slot


@inner
def _gap(below: np.float32, above: np.float32) -> np.float32:
    gap = below if below > above else above
    return gap if gap > np.float32(0) else np.float32(0)


@inner
def _take_nearest_slot(ranks: Any, first: int, best: float) -> int:
    """The nearest slot not yet taken, or -1 if none can beat the squared distance `best`."""
    least = np.int32(DONE)
    for slot in range(64):
        least = min(least, ranks[first + slot])
    ranks[first + (least & 63)] = DONE
    bound = np.int32(least & ~63).view(np.float32)  # rounded down
    return int(least & 63) if bound < best else -1


@inner
def _search_brick(
    bits: int, x: float, y: float, z: float, best: float, offset: Offset
) -> tuple[float, Offset]:
    nearest = -1
    while bits:
        bit = lowest(bits)
        square = (
            (x - slot_offset(bit, 0)) ** 2 + (y - slot_offset(bit, 1)) ** 2 + (z - slot_offset(bit, 2)) ** 2
        )
        nearest = bit if square < best else nearest
        best = square if square < best else best
        bits &= bits - 1
    if nearest >= 0:
        offset = x - slot_offset(nearest, 0), y - slot_offset(nearest, 1), z - slot_offset(nearest, 2)
    return best, offset


@inner
def nearest_cell(x: float, y: float, z: float, context: int) -> tuple[float, Offset]:
    """Search the tree at address `context` for the cell centre nearest to the world point (`x`, `y`, `z`).

    Returns the distance in metres, and the point's offset from that centre in cells, or zero if there is
    none.
    """
    tree = unpack(context, TREE)
    resolution = tree.resolution
    links, corners = pointer(tree.links, np.int64), pointer(tree.corners, np.int64)
    x, y, z = x / resolution - 0.5, y / resolution - 0.5, z / resolution - 0.5
    path, ranks = on_stack(STACK_NODES, np.int64), on_stack(STACK_RANKS, np.int32)
    level, fresh = tree.top_level, True
    path[level] = tree.top
    best, offset = (FAR_M / resolution) ** 2, (0.0, 0.0, 0.0)
    searchable = abs(x) + abs(y) + abs(z) < 1e15  # farther out, the float32 bounds would overflow
    while searchable and level <= tree.top_level:
        node = path[level]
        u, v, w = x - corners[3 * node], y - corners[3 * node + 1], z - corners[3 * node + 2]
        if fresh:
            _rank_slots(tree.boxes + node * 6 * 64 * 4, ranks, u, v, w, level)
        slot, fresh = _take_nearest_slot(ranks, 64 * level, best), False
        if slot < 0:
            level += 1
        elif level > 1:
            level, fresh = level - 1, True
            path[level] = links[64 * node + slot]
        else:
            u, v, w = u - 4 * slot_offset(slot, 0), v - 4 * slot_offset(slot, 1), w - 4 * slot_offset(slot, 2)
            best, offset = _search_brick(links[64 * node + slot], u, v, w, best, offset)
    return math.sqrt(best) * resolution, offset


@field_function
def distance_function(x: float, y: float, z: float, context: int) -> float:
    """The field function: metres at the world point (`x`, `y`, `z`), for the map at address `context`."""
    return nearest_cell(x, y, z, context)[0]


@kernel
def directions(points: Array, context: int) -> Array:
    """Unit vectors, (N, 3), to the world `points` from their nearest centres in the tree at `context`.

    A vector is zero on a centre, or where there is none.
    """
    units = np.empty_like(points)
    for i in range(len(points)):
        a, b, c = nearest_cell(points[i, 0], points[i, 1], points[i, 2], context)[1]
        length = max(math.sqrt(a * a + b * b + c * c), 1e-30)
        units[i, 0], units[i, 1], units[i, 2] = a / length, b / length, c / length
    return units
