"""What the models' distance queries share: the distance to a surfel, the nearest surfel, and bounds from it.

It also passes the octree to compiled field functions. Lengths are in leaves, as in `octree.py`.
"""

import math
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64
from simharness.core.lanes import Lanes, bits, load_ints, lowest, maximum
from simharness.core.memory import array_at, on_stack
from simharness.mappers.oren.octree import (
    EVIDENCE,
    FAR,
    NONE,
    ORIENTED,
    ROOT_LEVEL,
    ROOT_SHIFT,
    SURFEL,
    Octree,
    child_of,
    group_at,
)
from simharness.mappers.oren.surface import Surface

BALL_RADIUS = 0.15  # a leaf's mean lies inside a twig or an edge by about this much
LARGEST_DISC = 0.76  # a surfel reaches less than this from its centre
SHADOW_RADIUS, SHADOW_SLOPE = 0.75, 0.7  # "behind" a disc is a cone that starts this wide, and widens


@inlined
def squared_to(surfels: Array, surfel: int, x: float, y: float, z: float) -> float:
    """The squared distance from (`x`, `y`, `z`) to the centre of `surfel`, an index of `surfels`."""
    it = surfels[np.uint64(surfel)]
    return (x - it.x) ** 2 + (y - it.y) ** 2 + (z - it.z) ** 2


@inner
def distance_to(
    surfels: Array, surfel: int, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The distance from the point (`x`, `y`, `z`) to `surfel`, an index of `surfels`, then its unit gradient.

    The distance is negative inside a ball, and behind a disc that was seen from one side only. It is `FAR` if
    `surfel` is NONE.
    """
    if surfel == NONE:
        return FAR, 0.0, 0.0, 0.0
    it = surfels[surfel]
    dx, dy, dz = x - it.x, y - it.y, z - it.z
    if it.radius == 0:
        length = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-9
        return length - BALL_RADIUS, dx / length, dy / length, dz / length
    scale = 1 / math.sqrt(it.nx**2 + it.ny**2 + it.nz**2 + 1e-9)
    nx, ny, nz, radius = it.nx * scale, it.ny * scale, it.nz * scale, it.radius / 127
    height = dx * nx + dy * ny + dz * nz
    tx, ty, tz = dx - height * nx, dy - height * ny, dz - height * nz
    sideways = math.sqrt(tx * tx + ty * ty + tz * tz) + 1e-9
    overhang = max(sideways - radius, 0.0)
    length = math.sqrt(height * height + overhang * overhang)
    if length < 1e-6:
        return 0.0, nx, ny, nz
    behind = it.flags & ORIENTED and height < 0 and sideways < SHADOW_RADIUS - SHADOW_SLOPE * height
    length = -length if behind else length
    up, out = height / length, overhang / sideways / length
    return length, up * nx + out * tx, up * ny + out * ty, up * nz + out * tz


@inlined
def _squared_to_box(boxes: Array, group: int, x: float, y: float, z: float) -> float:
    box = boxes[np.uint64(group)]
    dx, dy = max(box[0] - x, x - box[3], 0.0), max(box[1] - y, y - box[4], 0.0)
    dz = max(box[2] - z, z - box[5], 0.0)
    return dx * dx + dy * dy + dz * dz


@inlined
def squares_to_box(box: Array, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """The squared distances from eight points (`x`, `y`, `z`) to `box`, a lower and an upper corner."""
    dx, dy = maximum(maximum(box[0] - x, x - box[3]), 0), maximum(maximum(box[1] - y, y - box[4]), 0)
    dz = maximum(maximum(box[2] - z, z - box[5]), 0)
    return dx * dx + dy * dy + dz * dz


@inner
def _search_below(
    children: Array,
    boxes: Array,
    surfels: Array,
    start: int,
    x: float,
    y: float,
    z: float,
    best: int,
    least: float,
) -> tuple[int, float]:
    """Improve on `best`, whose squared distance is `least`, depth first and nearest box first.

    `start`, like each entry of the stack, is a group × 8 + its level.
    """
    entries, gaps = on_stack(64, np.int64), on_stack(64, np.float64)
    entries[0], gaps[0] = start, _squared_to_box(boxes, start >> 3, x, y, z)
    top = 1
    while top:
        top -= 1
        if gaps[top] >= least:
            continue
        group, level, first = entries[top] >> 3, entries[top] & 7, top
        present = bits(load_ints(children, 8 * group) > NONE)
        while present:
            child, present = child_of(children, group, lowest(present)), present & present - 1
            if level == 0:
                squared = squared_to(surfels, child, x, y, z)
                if squared < least:
                    best, least = child, squared
                continue
            gap = _squared_to_box(boxes, child, x, y, z)
            if gap < least:
                at = top
                while at > first and gaps[at - 1] < gap:
                    entries[at], gaps[at] = entries[at - 1], gaps[at - 1]
                    at -= 1
                entries[at], gaps[at] = child << 3 | level - 1, gap
                top += 1
    return best, least


@inner
def nearest_surfel(tree: Octree, x: float, y: float, z: float, hint: int) -> int:
    """The surfel of `tree` whose centre is nearest to (`x`, `y`, `z`), or NONE in an empty map.

    `hint` is NONE or a live surfel. A near one speeds the search.
    """
    return nearest_within(tree, x, y, z, hint, np.inf)


@inner
def nearest_within(tree: Octree, x: float, y: float, z: float, hint: int, reach: float) -> int:
    """The surfel of `tree` whose centre is nearest to (`x`, `y`, `z`), or NONE if none is within `reach`.

    `hint` is NONE or a live surfel. A near one speeds the search.
    """
    roots, children, boxes, surfels = tree.roots, tree.children, tree.boxes, tree.surfels
    best, least = hint, np.inf if hint == NONE else squared_to(surfels, hint, x, y, z)
    if least > reach * reach:
        best, least = int64(NONE), reach * reach
    span = math.sqrt(least)
    if span > 1 << ROOT_SHIFT:
        for slot in range(len(roots)):
            if roots[slot, 3] != NONE:
                start = roots[slot, 3] << 3 | ROOT_LEVEL
                best, least = _search_below(children, boxes, surfels, start, x, y, z, best, least)
        return best
    level = 0  # start at groups about as large as the ball that holds anything nearer than the hint
    while level < ROOT_LEVEL and 1 << level < span:
        level += 1
    shift = level + 1
    for i in range(math.floor(x - span) >> shift, (math.floor(x + span) >> shift) + 1):
        for j in range(math.floor(y - span) >> shift, (math.floor(y + span) >> shift) + 1):
            for k in range(math.floor(z - span) >> shift, (math.floor(z + span) >> shift) + 1):
                group = group_at(roots, children, i << shift, j << shift, k << shift, level)
                if group != NONE:
                    best, least = _search_below(
                        children, boxes, surfels, group << 3 | level, x, y, z, best, least
                    )
    return best


# Bounds on an interpolated distance, from the surfels of its octant's corners.

ON_SURFACE = 0.25  # a vertex this near to the surface belongs to both sides
SIDEWAYS, SIDEWAYS_COVERED = 0.6, 0.4  # see `clamp_to_bounds`
INSIDE_DEPTH = 3.0  # deeper behind a surface nothing was seen, and distance is positive again


@inlined
def clamp_to_bounds(size: float, upper: float, side: float, is_forced: bool) -> tuple[float, float]:
    """Keep the size of an interpolated distance consistent with the surfels of its octant's corners.

    Args:
        size: The prior's absolute value.
        upper: The distance to the nearest of those surfels, which is the upper bound. The lower bound allows
            for a plane whose nearest point lies between the surfels.
        side: The octant's side.
        is_forced: Whether the corners' signs were forced to agree. The interpolation is then not trusted at
            all, and the result is `upper`.

    Returns:
        The clamped size, and its derivative by `upper`, which is zero if neither bound applies.
    """
    # Along a plane, a point's projection is taken to lie within `SIDEWAYS` of the octant's side from some
    # corner's, and that corner's disc covers `SIDEWAYS_COVERED` leaves of the gap.
    lower = math.sqrt(max(upper * upper - (SIDEWAYS * side - SIDEWAYS_COVERED) ** 2, 0.0))
    if size >= upper or is_forced:
        return upper, 1.0
    return (lower, upper / lower) if size < lower else (size, 0.0)


# What every model's field function needs in its context: the tree, and where in the world it lies.

PLACED_TREE: dict[str, Any] = {
    **dict.fromkeys(Octree._fields, int),  # addresses
    "root_slots": int,
    "resolution": float,
    "anchor": (float, 3),
}
ANY_LENGTH = 1 << 31


def placed_tree(surface: Surface) -> dict[str, Any]:
    """The values of the `PLACED_TREE` fields for `surface`. They are valid until the tree next changes."""
    addresses = {name: array.ctypes.data for name, array in surface.tree._asdict().items()}
    placement = {"resolution": surface.config.resolution, "anchor": surface.anchor}
    return addresses | placement | {"root_slots": len(surface.tree.roots)}


@inlined
def tree_of(model: Any) -> Octree:
    """The octree that `model`, an unpacked context with the `PLACED_TREE` fields, points to."""
    return Octree(
        array_at(model.roots, (model.root_slots, 4), np.int32),
        array_at(model.children, (ANY_LENGTH, 8), np.int32),
        array_at(model.boxes, (ANY_LENGTH, 8), np.float32),
        array_at(model.surfels, (ANY_LENGTH,), SURFEL),
        array_at(model.evidence, (ANY_LENGTH,), EVIDENCE),
        array_at(model.freed, (ANY_LENGTH,), np.int32),
        array_at(model.counts, (ANY_LENGTH,), np.int64),
    )


@inlined
def in_leaves(model: Any, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Convert the world point (`x`, `y`, `z`) from metres to leaves, for the unpacked context `model`."""
    anchor, resolution = model.anchor, model.resolution
    return (x - anchor[0]) / resolution, (y - anchor[1]) / resolution, (z - anchor[2]) / resolution


@inner
def distance_outside_tree(tree: Octree, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The unsigned distance from (`x`, `y`, `z`) to the nearest surfel of `tree`, then its gradient.

    This is the answer for a point that no root covers.
    """
    distance, gx, gy, gz = distance_to(tree.surfels, nearest_surfel(tree, x, y, z, int64(NONE)), x, y, z)
    return (distance, gx, gy, gz) if distance >= 0 else (-distance, -gx, -gy, -gz)
