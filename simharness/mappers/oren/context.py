"""What both models' field functions need of their context: the tree, and where in the world it lies."""

from typing import Any

import numpy as np

from simharness.core.jit import inlined, inner, int64
from simharness.core.memory import array_at
from simharness.mappers.oren.nearest import distance_to, nearest_surfel
from simharness.mappers.oren.octree import EVIDENCE, NONE, SURFEL, Octree
from simharness.mappers.oren.surface import Surface

PLACED_TREE: dict[str, Any] = {
    **dict.fromkeys(Octree._fields, int),  # addresses
    "root_slots": int,
    "resolution": float,
    "anchor": (float, 3),
}
ANY_LENGTH = 1 << 31


def placed_tree(surface: Surface) -> dict[str, Any]:
    addresses = {name: array.ctypes.data for name, array in surface.tree._asdict().items()}
    placement = {"resolution": surface.config.resolution, "anchor": surface.anchor}
    return addresses | placement | {"root_slots": len(surface.tree.roots)}


@inlined
def tree_of(model: Any) -> Octree:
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
    anchor, resolution = model.anchor, model.resolution
    return (x - anchor[0]) / resolution, (y - anchor[1]) / resolution, (z - anchor[2]) / resolution


@inner
def from_outside(tree: Octree, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """Where no root is, the unsigned distance to the nearest surfel, and its gradient."""
    distance, gx, gy, gz = distance_to(tree.surfels, nearest_surfel(tree, x, y, z, int64(NONE)), x, y, z)
    return (distance, gx, gy, gz) if distance >= 0 else (-distance, -gx, -gy, -gz)
