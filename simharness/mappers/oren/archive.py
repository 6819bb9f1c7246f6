"""The tree of surfels as the plain arrays of a map file, and back."""

import numpy as np

from simharness.core.arrays import Array
from simharness.mappers.oren.octree import (
    ALIVE,
    EVIDENCE,
    GROUPS,
    NONE,
    ROOT_LEVEL,
    SHAPE,
    SPREAD,
    SURFEL,
    SURFELS,
    Octree,
    root_table,
)
from simharness.mappers.storage import stored, within

MAX_LEAVES = 1 << 20


def to_arrays(tree: Octree) -> dict[str, Array]:
    groups, surfels = tree.counts[[GROUPS, SURFELS]]
    return {
        "roots": tree.roots[tree.roots[:, 3] != NONE],
        **{name: getattr(tree, name)[:groups] for name in ("children", "boxes")},
        **{f"surfel_{name}": tree.surfels[name][:surfels] for name in SURFEL.names or ()},
        **{f"evidence_{name}": tree.evidence[name][:surfels] for name in EVIDENCE.names or ()},
    }


def from_arrays(arrays: dict[str, Array], has_shapes: bool) -> Octree:
    """A file of stored vertices need not have the surfels' shapes, which only the seeded model reads."""
    roots, children = (
        stored(arrays, "roots", np.int32, None, 4),
        stored(arrays, "children", np.int32, None, 8),
    )
    boxes, count = (
        stored(arrays, "boxes", np.float32, len(children), 8, finite=False),
        len(arrays["surfel_x"]),
    )
    surfels, evidence = np.zeros(count, SURFEL), np.zeros(count, EVIDENCE)
    for prefix, records in (("surfel", surfels), ("evidence", evidence)):
        for name in records.dtype.names or ():
            if has_shapes or name not in SHAPE + SPREAD or f"{prefix}_{name}" in arrays:
                records[name] = stored(arrays, f"{prefix}_{name}", records.dtype[name].type, count)
    _check_links(roots, children, surfels)
    if not all(
        within(records[axis], -MAX_LEAVES, MAX_LEAVES) for records in (surfels, evidence) for axis in "xyz"
    ):
        raise ValueError("its surfels lie beyond any map")
    dead = np.flatnonzero(surfels["flags"] & ALIVE == 0)
    freed = np.zeros(count, np.int32)
    freed[: len(dead)] = dead
    counts = np.array([len(roots), len(children), count, len(dead)], np.int64)
    children, boxes = (np.require(table, requirements="O") for table in (children, boxes))
    return Octree(root_table(roots), children, boxes, surfels, evidence, freed, counts)


def _check_links(roots: Array, children: Array, surfels: Array) -> None:
    """Compiled code follows these indices unchecked, so they must form a tree and stay in range."""
    sound = within(children, -1 - len(surfels), max(len(children), len(surfels)))
    sound &= within(roots[:, :3], -(1 << 20), 1 << 20) and len(np.unique(roots[:, :3], axis=0)) == len(roots)
    below, visits = roots[:, 3], np.zeros(len(children), int)
    for level in range(ROOT_LEVEL, -1, -1):
        sound = sound and within(below, 0, len(children)) and len(below) <= len(children)
        if sound:
            visits += np.bincount(below, minlength=len(children))
            below = children[below]
            sound, below = bool(level or (below >= NONE).all()), below[below >= 0]
    sound = sound and (visits == 1).all() and within(below, 0, len(surfels))
    if not sound or (np.bincount(below, minlength=len(surfels)) != surfels["flags"] & ALIVE).any():
        raise ValueError("its octree is not consistent")
