"""A map as a mesh, a cloud or an OctoMap."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_points, as_positive
from simharness.core.errors import InputError
from simharness.core.field import Field, as_field
from simharness.core.isosurface import nodes_near_surface
from simharness.core.seen import SeenSpace
from simharness.formats.files import blame, writing
from simharness.formats.geometry.bt import write_bt
from simharness.formats.geometry.gltf import write_glb
from simharness.formats.geometry.obj import write_obj
from simharness.formats.geometry.ply import write_ply
from simharness.formats.geometry.polygons import as_indices
from simharness.formats.geometry.stl import write_stl
from simharness.formats.limits import MAX_FREE_CELLS, MAX_GRID_CELLS, check_count
from simharness.mappers.octomap.mapper import OccupancyGrid

_MESH_WRITERS = {".ply": write_ply, ".obj": write_obj, ".stl": write_stl, ".glb": write_glb}
MESH_SUFFIXES = tuple(_MESH_WRITERS)
_TILE = 256  # cells per side searched at once, which bounds memory


def write_mesh(path: str | Path, vertices: ArrayLike, faces: ArrayLike) -> None:
    """Write a mesh to `path`, in the format that its extension names.

    `vertices` is (V, 3) in metres with Z up, and `faces` is (F, 3) indices. An unknown extension or an empty
    mesh raises `InputError`.
    """
    with writing(path) as draft:
        writer = _MESH_WRITERS.get(Path(path).suffix.lower())
        if writer is None:
            raise InputError(f"a mesh is written as one of {' '.join(_MESH_WRITERS)}")
        vertices, faces = as_points(vertices, name="vertices"), as_points(faces, name="faces")
        if not len(faces):
            raise InputError("there are no triangles to write")
        writer(draft, vertices, as_indices(faces, len(vertices)))


def write_cloud(path: str | Path, points: Array, normals: Array) -> None:
    """Write `points`, (N, 3) in metres with Z up, and their `normals`, (N, 3), to the PLY file `path`."""
    with writing(path) as draft:
        write_ply(draft, points, normals=normals)


def write_octomap(path: str | Path, field: Field, resolution: float, seen: SeenSpace | None = None) -> None:
    """Write a map as an OctoMap binary tree.

    Args:
        path: The `.bt` file.
        field: The map. An occupancy grid gives its own cells and resolution, and any other its surface.
        resolution: The side of a cell in metres.
        seen: The space to mark as free, for a map that is not an occupancy grid.

    Raises:
        InputError: If there are too many cells, or the map lies too far from the origin for an OctoMap.
    """
    with blame(path):
        if isinstance(field, OccupancyGrid):
            write_bt(path, field.occupied_centres(), field.resolution, field.free_centres())
        else:
            free = None if seen is None else _free_centres(seen, resolution)
            write_bt(path, occupied_centres(field, resolution), resolution, free)


def _free_centres(seen: SeenSpace, resolution: float) -> Array:
    """Centres of the OctoMap cells whose eight corners were all seen."""
    low, high = np.floor(seen.bounds / resolution).astype(int)
    check_count(math.prod((high - low).tolist()), MAX_GRID_CELLS, "cells", "choose a coarser resolution")
    ticks = [
        np.rint((np.arange(a, b + 2) * resolution - origin) / seen.resolution).astype(int)
        for a, b, origin in zip(low, high, seen.origin, strict=True)
    ]
    free = seen.cells
    for axis, tick in enumerate(ticks):
        inside = np.expand_dims((tick >= 0) & (tick < free.shape[axis]), tuple({0, 1, 2} - {axis}))
        corners = free.take(tick, axis, mode="clip") & inside
        free = np.delete(corners, 0, axis) & np.delete(corners, -1, axis)
    check_count(int(free.sum()), MAX_FREE_CELLS, "free cells", "choose a coarser resolution")
    return (np.argwhere(free) + (low + 0.5)) * resolution


def occupied_centres(field: Field, resolution: float, bounds: ArrayLike | None = None) -> Array:
    """Return the centres, (N, 3), of the OctoMap cells that a surface passes through or lies just above.

    The cells form a shell without gaps, so solids stay hollow.

    Args:
        field: The distance field.
        resolution: The side of a cell in metres.
        bounds: The box to search, (2, 3) in metres. By default it is the field's extent.

    Raises:
        InputError: If there are no bounds and the field has no extent.
    """
    field, resolution = as_field(field), as_positive(resolution, "resolution")
    if bounds is None and field.extent is None:
        raise InputError("this map does not state its extent, so bounds are needed")
    box = as_bounds(field.extent + np.array([[-1], [1]]) * resolution if bounds is None else bounds)
    low, high = np.floor(box / resolution).astype(int)
    shifted, found = _Shifted(field, resolution / 2), []
    for corner in np.indices((high - low) // _TILE + 1).reshape(3, -1).T * _TILE + low:
        tile = np.stack([corner - 0.25, np.minimum(corner + _TILE - 1, high) + 0.25]) * resolution
        nodes, distances = nodes_near_surface(shifted, resolution, tile, resolution)
        centres = (nodes + 0.5) * resolution
        found.append(centres[_occupied(field, centres, distances, resolution)])
    return np.concatenate(found)


def _occupied(field: Field, centres: Array, distances: Array, resolution: float) -> Array:
    """Cells whose centre is within half a cell of the surface, or behind it."""
    occupied = distances < 0.499 * resolution
    # A surface on a cell's face belongs to the cell behind it. A thin sheet takes both cells.
    (touching,) = np.nonzero(~occupied & (distances < 0.501 * resolution))
    if len(touching):
        slopes = field.gradient(centres[touching])
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-9)
        occupied[touching] = field.distance(centres[touching] - resolution * slopes) >= 0.499 * resolution
    return occupied


class _Shifted(Field):
    """A field moved so that lattice nodes fall on the centres of OctoMap's cells."""

    def __init__(self, field: Field, offset: float) -> None:
        self.field, self.offset = field, offset

    def distance(self, points: ArrayLike) -> Array:
        return self.field.distance(np.add(points, self.offset))
