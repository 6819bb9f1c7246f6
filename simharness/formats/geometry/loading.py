"""Any mesh, point cloud, OctoMap or Gazebo scene as triangles, in metres with Z up."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import MAX_COORDINATE_M
from simharness.formats.files import blame, check_file
from simharness.formats.geometry import floor_plan
from simharness.formats.geometry.bt import read_bt
from simharness.formats.geometry.dae import read_dae
from simharness.formats.geometry.e57 import read_e57
from simharness.formats.geometry.gazebo import scene
from simharness.formats.geometry.gltf import read_gltf
from simharness.formats.geometry.las import read_las
from simharness.formats.geometry.obj import read_obj
from simharness.formats.geometry.ot import read_ot
from simharness.formats.geometry.pcd import read_pcd
from simharness.formats.geometry.planes import with_planes
from simharness.formats.geometry.ply import read_ply
from simharness.formats.geometry.shape import TO_Z_UP, Shape
from simharness.formats.geometry.stl import read_stl
from simharness.formats.geometry.voxels import cloud_surface
from simharness.formats.geometry.xyz import read_xyz
from simharness.formats.limits import MAX_EXTENT_M, MAX_POINTS, MAX_TRIANGLES, check_count

__all__ = ["READERS", "UNITS", "Geometry", "load_geometry", "load_shape"]

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
AROUND_BOUNDS_M = 50.0
_SURVEYS = (".las", ".laz", ".e57")
_WITH_PARTS = {".obj": read_obj, ".dae": read_dae, ".glb": read_gltf, ".gltf": read_gltf}
READERS: dict[str, Callable[[Path], Shape]] = {
    ".obj": read_obj,
    ".stl": read_stl,
    ".ply": read_ply,
    ".glb": read_gltf,
    ".gltf": read_gltf,
    ".dae": read_dae,
    ".pcd": read_pcd,
    ".bt": read_bt,
    ".ot": read_ot,
    ".las": read_las,
    ".laz": read_las,
    ".e57": read_e57,
    ".xyz": read_xyz,
    ".pts": read_xyz,
}
_SIGNATURES = {
    (b"ply\n", b"ply\r"): ("a PLY file", ".ply"),
    (b"glTF",): ("a GLB file", ".glb .gltf"),
    (b"# .PCD",): ("a PCD file", ".pcd"),
    (b"# Octomap OcTree binary",): ("an OctoMap", ".bt"),
    (b"# Octomap OcTree file",): ("a full OctoMap tree", ".ot"),
    (b"LASF",): ("a LAS or LAZ file", ".las .laz"),
    (b"ASTM-E57",): ("an E57 file", ".e57"),
    (b"#ROSBAG", b"\x89MCAP"): ("a ROS bag (use env=recording)", ""),
    (b"PK\x03\x04", b"\x1f\x8b"): ("an archive (unpack it)", ""),
    (b"\x89PNG", b"\xff\xd8\xff"): ("an image", ""),
    (b"<!DOCTYPE html", b"<!doctype html", b"<html"): ("a web page", ""),
}


class Geometry(NamedTuple):
    """A triangle mesh in metres, with Z up."""

    vertices: Array
    """(V, 3) float64, metres, Z up; each is finite and belongs to a face."""
    faces: Array
    """(F, 3) int64; each has an area."""


def load_geometry(path: str | Path, units: str | None = None, up: str | None = None) -> Geometry:
    """Read a mesh, a point cloud, an OctoMap, a floor plan or a Gazebo scene as triangles.

    Args:
        path: The file, whose extension chooses the reader.
        units: `m`, `cm`, `mm`, `in` or `ft`, to override what the file states.
        up: `z` or `y`, to override the file's up axis.

    Returns:
        The mesh, in metres with Z up. A cloud's points become boxes.

    Raises:
        InputError: If the file is missing, damaged, of an unknown format or past the limits.
    """
    return Geometry(*with_planes(load_shape(path, units, up)))


def load_shape(
    path: str | Path,
    units: str | None = None,
    up: str | None = None,
    bounds: Array | None = None,
    *,
    keep_points: bool = False,
    geometry: str = "collision",
    height: float | None = None,
) -> Shape:
    """Read a file as `load_geometry` does, but keep its notes and actors, and leave its planes uncut.

    Args:
        path: The file, whose extension chooses the reader.
        units: `m`, `cm`, `mm`, `in` or `ft`, to override what the file states.
        up: `z` or `y`, to override the file's up axis.
        bounds: A box, (2, 3) in metres. Of a point cloud or a heightmap that is past the limits as a whole,
            the part within `AROUND_BOUNDS_M` of it is kept.
        keep_points: Whether to leave a cloud as its points, without faces.
        geometry: What to read of a Gazebo scene: `collision` or `visual`.
        height: The height of a floor plan's walls, in metres.

    Returns:
        The shape, in metres with Z up.

    Raises:
        InputError: If an option is invalid, or the file is missing, damaged, of an unknown format or past the
            limits.
    """
    if units is not None and units not in UNITS:
        raise unknown_name("value of env.units", units, UNITS)
    if up not in (None, "z", "y"):
        raise unknown_name("value of env.up", str(up), ("z", "y"))
    if geometry not in scene.GEOMETRIES:
        raise unknown_name("value of env.geometry", geometry, scene.GEOMETRIES)
    path = Path(path).expanduser()
    box = None if bounds is None else bounds + AROUND_BOUNDS_M * np.array([[-1], [1]])
    readers = READERS | dict.fromkeys(
        scene.SUFFIXES, lambda path: scene.read_scene(path, _read_part, geometry, box)
    )
    raised = None if height is None else as_positive(height, "env.height")
    readers |= dict.fromkeys(floor_plan.SUFFIXES, lambda path: floor_plan.read_floor_plan(path, raised))
    with blame(path), np.errstate(all="ignore"):  # NaN and overflow are dealt with below
        shape = _read(path, readers)
        unit_m = shape.unit_m if units is None else UNITS[units]
        axes, signs = TO_Z_UP[up or shape.up]
        vertices, faces = np.ascontiguousarray(shape.vertices[:, axes]), shape.faces
        vertices *= np.multiply(signs, unit_m)
        notes = shape.notes
        if len(faces):
            vertices, faces = _valid_mesh(vertices, faces)
            _check_extent(vertices, unit_m)
        elif len(vertices):
            vertices = _valid_points(vertices)
            if keep_points or (units is None and path.suffix.lower() not in _SURVEYS):
                _check_extent(vertices, unit_m)  # a corner of a cloud in millimetres is no world
            if not keep_points:
                try:
                    vertices, faces, cut = _cloud(vertices, unit_m, bounds)
                except InputError as error:  # the notes say what frame its advice is in
                    raise InputError(". ".join([str(error), *notes])) from None
                notes += cut
        planes = shape.planes[..., axes] * np.multiply(signs, unit_m)
        linear = np.eye(3)[axes] * np.multiply(signs, unit_m)[:, None]
        tracks = tuple(track.moved(linear) for track in shape.tracks)
        return Shape(vertices, faces, planes=planes, notes=notes, tracks=tracks)


def _cloud(points: Array, unit_m: float, bounds: Array | None) -> tuple[Array, Array, tuple[str, ...]]:
    """The vertices and faces of a cloud, and a note if it was cut."""
    try:
        _check_extent(points, unit_m)
        return *cloud_surface(points), ()
    except InputError as error:
        box = np.round([points.min(axis=0), points.max(axis=0)], 1).tolist()
        if bounds is None:
            raise InputError(f"{error}. Or set env.bounds to a part of {box}") from None
        near = ((points >= bounds[0] - AROUND_BOUNDS_M) & (points <= bounds[1] + AROUND_BOUNDS_M)).all(axis=1)
        if near.all() or not near.any():
            raise InputError(f"{error}. Or set env.bounds to a smaller part of {box}") from None
    vertices, faces, _ = _cloud(points[near], unit_m, bounds)
    return (
        vertices,
        faces,
        (f"the cloud is too large as a whole: it is cut {AROUND_BOUNDS_M:g} m beyond the bounds",),
    )


def _read_part(path: Path, part: str | None) -> Shape:
    """A file that a scene names, which cannot be a scene itself; or its submesh of that name."""
    if part is None:
        return _read(path, READERS)

    def read(path: Path) -> Shape:
        if not len((shape := _WITH_PARTS[path.suffix.lower()](path, part)).faces):
            raise InputError(f"it has no submesh named {part[:80]!r}")
        return shape

    return _read(path, dict.fromkeys(_WITH_PARTS, read))


def _read(path: Path, readers: dict[str, Callable[[Path], Shape]]) -> Shape:
    head, suffix = check_file(path).lstrip(), path.suffix.lower()
    if suffix not in readers:
        hint = "; for a ROS floor plan, give its YAML file" * (suffix in (".pgm", ".png"))
        raise InputError(f"its extension is not one of {' '.join(readers)}{hint}")
    for starts, (kind, suffixes) in _SIGNATURES.items():
        if head.startswith(starts) and suffix not in suffixes.split():
            raise InputError(f"it is {kind}, not the {suffix} that its name says")
    shape = readers[suffix](path)
    check_count(len(shape.faces), MAX_TRIANGLES, "triangles")
    check_count(len(shape.vertices), MAX_POINTS, "points")
    if not len(shape.vertices) and not len(shape.planes):
        raise InputError("it holds no triangles or points")
    return shape


def _valid_mesh(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """Without the faces that are not finite or have no area, and the vertices that no face uses."""
    kept = []
    for batch in np.array_split(faces, 1 + len(faces) // 500_000):
        a, b, c = (vertices[batch[:, corner]] for corner in range(3))
        areas = np.abs(np.cross(b - a, c - a)).sum(axis=1)
        kept.append(batch[np.isfinite(areas) & (areas > 0)])
    faces = np.concatenate(kept)
    if not len(faces):
        raise InputError("none of its triangles is finite and has an area")
    used = np.zeros(len(vertices), bool)
    used[faces] = True
    return vertices[used], (np.cumsum(used) - 1)[faces]


def _valid_points(points: Array) -> Array:
    """Without NaN, and without the zeros that scanners write for a ray that did not return."""
    keep, zero = np.isfinite(points).all(axis=1), ~points.any(axis=1)
    if zero.sum() > 1:
        keep &= ~zero
    if not keep.any():
        raise InputError("all of its points are NaN, infinite or zero")
    return points[keep]


def _check_extent(vertices: Array, unit_m: float) -> None:
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    size = high - low
    if size.max() > MAX_EXTENT_M:
        options = [
            f"env.units={name} ({size.max() / unit_m * UNITS[name]:.4g} m across)"
            for name in ("mm", "cm", "in", "ft", "m")
            if size.max() / unit_m * UNITS[name] <= MAX_EXTENT_M
        ]
        advice = (
            f"try {' or '.join(options)}" if options else "no env.units would fit it: remove stray vertices"
        )
        measures = " × ".join(f"{side:.6g}" for side in size)
        raise InputError(
            f"it measures {measures} m, past the limit of {MAX_EXTENT_M:,.0f} m a side; {advice}"
        )
    if np.abs([low, high]).max() > MAX_COORDINATE_M:
        raise InputError(f"it lies more than {MAX_COORDINATE_M:g} m from the origin; check env.units")
