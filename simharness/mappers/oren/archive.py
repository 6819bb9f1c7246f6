"""OREN's octree as the plain arrays of a map file, and back."""

import numpy as np

from simharness.core.arrays import Array
from simharness.mappers.oren.octree import (
    ALIVE,
    EVIDENCE,
    GROUPS,
    NONE,
    OWNED,
    ROOT_LEVEL,
    SURFEL,
    SURFELS,
    VALUES,
    VERTICES,
    Octree,
    root_table,
)
from simharness.mappers.storage import stored

CORNERS = [9 * x + 3 * y + z for x in (0, 2) for y in (0, 2) for z in (0, 2)]


def to_arrays(tree: Octree) -> dict[str, Array]:
    groups, vertices, surfels = tree.counts[[GROUPS, VERTICES, SURFELS]]
    return {
        "roots": tree.roots[tree.roots[:, 3] != NONE],
        **{name: getattr(tree, name)[:groups] for name in ("children", "lattice", "boxes")},
        **{name: getattr(tree, name)[:vertices] for name in ("values", "sites")},
        **{f"surfel_{name}": tree.surfels[name][:surfels] for name in SURFEL.names or ()},
        **{f"evidence_{name}": tree.evidence[name][:surfels] for name in EVIDENCE.names or ()},
    }


def from_arrays(arrays: dict[str, Array]) -> Octree:
    roots, children = (
        stored(arrays, "roots", np.int32, None, 4),
        stored(arrays, "children", np.int32, None, 8),
    )
    lattice = stored(arrays, "lattice", np.int32, len(children), 28)
    boxes = stored(arrays, "boxes", np.float32, len(children), 8, finite=False)
    values = stored(arrays, "values", np.int16, None, VALUES)
    sites = stored(arrays, "sites", np.int32, len(values))
    count = len(arrays["surfel_x"])
    surfels, evidence = (
        _records(arrays, "surfel", SURFEL, count),
        _records(arrays, "evidence", EVIDENCE, count),
    )
    _check_links(roots, children, lattice, sites, surfels)
    dead = np.flatnonzero(surfels["flags"] & ALIVE == 0)
    freed = np.zeros(count, np.int32)
    freed[: len(dead)] = dead
    counts = np.array([len(roots), len(children), len(values), count, len(dead)], np.int64)
    tables = (np.require(table, requirements="O") for table in (children, lattice, boxes, values, sites))
    return Octree._make((root_table(roots), *tables, surfels, evidence, freed, counts))


def _records(arrays: dict[str, Array], prefix: str, dtype: np.dtype, count: int) -> Array:
    records = np.zeros(count, dtype)
    for name in dtype.names or ():
        records[name] = stored(arrays, f"{prefix}_{name}", dtype[name].type, count)
    return records


def _check_links(roots: Array, children: Array, lattice: Array, sites: Array, surfels: Array) -> None:
    """Compiled code follows these indices unchecked, so they must form a tree and stay in range."""
    vertices, owned = lattice[:, :OWNED], lattice[:, OWNED]
    sound = _within(vertices, NONE, len(sites)) and _within(sites, NONE, len(surfels))
    sound &= _within(children, -1 - len(surfels), max(len(children), len(surfels)))
    sound &= _within(roots[:, :3], -(1 << 20), 1 << 20) and (vertices[:, CORNERS] != NONE).all()
    sound &= not any(((owned >> at & 1 == 1) & (vertices[:, at] == NONE)).any() for at in range(OWNED))
    below, visits = roots[:, 3], np.zeros(len(children), int)
    for _ in range(ROOT_LEVEL + 1):
        sound = sound and _within(below, 0, len(children)) and len(below) <= len(children)
        if sound:
            visits += np.bincount(below, minlength=len(children))
            below = children[below]
            below = below[below >= 0]
    sound = sound and (visits == 1).all() and _within(below, 0, len(surfels))
    if not sound or (np.bincount(below, minlength=len(surfels)) != surfels["flags"] & ALIVE).any():
        raise ValueError("its octree is not consistent")


def _within(indices: Array, low: int, end: int) -> bool:
    return not indices.size or bool(low <= indices.min() and indices.max() < end)
