"""OREN's map file. An opened map gives the same distances, and can go on learning.

Key frames and the optimiser's moments are left out; they build up again as frames arrive.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array, as_point
from simharness.mappers.oren.mapper import Oren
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
from simharness.mappers.oren.weights import SIZE
from simharness.mappers.storage import stored, write_map

CORNERS = [9 * x + 3 * y + z for x in (0, 2) for y in (0, 2) for z in (0, 2)]


def save(mapper: Oren, path: str | Path) -> None:
    tree = mapper.tree
    groups, vertices, surfels = tree.counts[[GROUPS, VERTICES, SURFELS]]
    arrays = {
        "roots": tree.roots[tree.roots[:, 3] != NONE],
        **{name: getattr(tree, name)[:groups] for name in ("children", "lattice", "boxes")},
        **{name: getattr(tree, name)[:vertices] for name in ("values", "sites")},
        **{f"surfel_{name}": tree.surfels[name][:surfels] for name in SURFEL.names or ()},
        **{f"evidence_{name}": tree.evidence[name][:surfels] for name in EVIDENCE.names or ()},
        "weights": mapper.weights,
    }
    options = asdict(mapper.config) | {"device": "cpu"}
    settings = {"options": options, "anchor": mapper.anchor.tolist(), "frames": mapper.frames}
    write_map(path, "oren", settings, arrays, compress=False)  # deflating would halve it, and take seconds


def restore(settings: dict[str, Any], arrays: dict[str, Array]) -> Oren:
    mapper = Oren(**settings["options"])
    mapper.anchor, mapper.frames = as_point(settings["anchor"], name="anchor"), int(settings["frames"])
    mapper.weights = stored(arrays, "weights", np.float32, SIZE)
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
    mapper.tree = Octree._make((root_table(roots), *tables, surfels, evidence, freed, counts))
    return mapper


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
