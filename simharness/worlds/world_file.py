"""World files: YAML that places meshes and gives flight bounds, a route and survey waypoints."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array, as_point, as_points
from simharness.core.documents import check_format, checked_mapping, parse_yaml
from simharness.core.errors import InputError
from simharness.core.mission import KeepOut, Waypoint, as_flight_bounds, as_waypoints
from simharness.formats.geometry.floor_plan import is_floor_plan
from simharness.formats.geometry.loading import load_shape
from simharness.formats.geometry.shape import Shape, bake
from simharness.formats.limits import MAX_TRIANGLES
from simharness.formats.text import read_text
from simharness.worlds.movers import MAX_MOVERS, Mover

FORMAT = 1
SUFFIXES = (".yaml", ".yml")
MAX_POINTS = 1_000

_ROUTE_KEYS = {
    "bounds": as_flight_bounds,
    "start": as_point,
    "goal": as_point,
    "via": as_points,
    "survey": as_points,
}
_KEYS = ("format", "name", "meshes", *_ROUTE_KEYS, "movers", "waypoints", "keep_out")
_MOVER_KEYS = ("path", "speed", "radius", "height")
_MESH_KEYS = ("path", "position", "rotation", "scale", "units", "up")


@dataclass(frozen=True)
class Placement:
    """A mesh file, converted to metres and Z up, then scaled, rotated and moved."""

    path: Path
    units: str | None = None
    up: str | None = None
    linear: Array = field(default_factory=lambda: np.eye(3))
    position: Array = field(default_factory=lambda: np.zeros(3))


@dataclass(frozen=True)
class WorldFile:
    """The checked contents of a world file. Its meshes have not been read yet."""

    name: str
    meshes: list[Placement]
    route: dict[str, Array] = field(default_factory=dict)
    """Those of bounds, start, goal, via and survey that the file gives."""
    movers: tuple[Mover, ...] = ()
    waypoints: tuple[Waypoint, ...] = ()
    keep_out: KeepOut = field(default_factory=KeepOut)

    def load_shape(
        self, units: str | None = None, up: str | None = None, bounds: Array | None = None, **options: Any
    ) -> Shape:
        """Read all the meshes, and place them as one shape.

        Args:
            units: The unit of length of the meshes for which the world file gives none.
            up: The vertical axis of the meshes for which it gives none.
            bounds: The flight bounds, (2, 3). A point cloud that is too large, and is not turned or scaled,
                is cut to the part around them.
            **options: Passed to each mesh's reader.

        Raises:
            InputError: If a mesh cannot be read, or together they have too many triangles.
        """
        placed, triangles = [], 0
        for mesh in self.meshes:
            part = bounds - mesh.position if bounds is not None and (mesh.linear == np.eye(3)).all() else None
            shape = load_shape(mesh.path, mesh.units or units, mesh.up or up, part, **options)
            triangles += len(shape.faces)
            if triangles > MAX_TRIANGLES:
                raise InputError(f"{mesh.path}: it takes the world past {MAX_TRIANGLES:,} triangles")
            placed.append((shape, np.block([[mesh.linear, mesh.position[:, None]], [np.zeros(3), 1]])))
        return bake(placed)


def read_world_file(path: Path) -> WorldFile:
    """Read the world file or ROS floor plan at `path`, or raise InputError that names the file
    and the fault.
    """
    text = read_text(path)
    try:
        if is_floor_plan(document := parse_yaml(text, "a world file")):
            return WorldFile(path.stem, [Placement(path)])
        entries = checked_mapping(document, _KEYS, "a world file")
        check_format(entries, FORMAT)
        meshes = entries.get("meshes")
        if not meshes:
            raise InputError("it names no mesh: add 'meshes: [{path: site.obj}]'")
        placements = [_placement(m, path.parent) for m in (meshes if isinstance(meshes, list) else [meshes])]
        route = {key: checked_route_value(key, entries[key]) for key in _ROUTE_KEYS if key in entries}
        mission = as_waypoints(entries.get("waypoints", [])), KeepOut(entries.get("keep_out", []))
        movers = _movers(entries.get("movers", []))
        return WorldFile(_word(entries, "name") or path.stem, placements, route, movers, *mission)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def checked_route_value(key: str, value: Any, prefix: str = "") -> Array:
    """Return `value` as the bounds, point or list of points that `key` holds.

    The InputError for a bad value names the key with `prefix` before it.
    """
    array = _ROUTE_KEYS[key](value, 3, prefix + key)
    if len(array) > MAX_POINTS:
        raise InputError(f"{prefix}{key} has {len(array):,} points; the limit is {MAX_POINTS:,}")
    return array


def _word(entries: dict[str, Any], key: str) -> str | None:
    if isinstance(entries.get(key), dict | list):
        raise InputError(f"{key} must be text, not a list or mapping")
    return str(entries[key]) if key in entries else None


def _movers(listed: Any) -> tuple[Mover, ...]:
    listed = listed if isinstance(listed, list) else [listed]
    if len(listed) > MAX_MOVERS:
        raise InputError(f"it lists {len(listed):,} movers; the limit is {MAX_MOVERS}")
    entries = [checked_mapping(entry, _MOVER_KEYS, "a mover") for entry in listed]
    if not all({"path", "speed", "radius"} <= entry.keys() for entry in entries):
        raise InputError("each mover needs a path, a speed and a radius")
    return tuple(Mover(**entry) for entry in entries)


def _placement(entry: Any, folder: Path) -> Placement:
    entries = checked_mapping({"path": entry} if isinstance(entry, str) else entry, _MESH_KEYS, "a mesh")
    name = _word(entries, "path")
    if not name or "\0" in name:
        raise InputError("each mesh needs a path")
    scale = entries.get("scale", 1)
    scale = as_point(scale if isinstance(scale, list) else [scale] * 3, name="scale")
    if not scale.all():
        raise InputError("scale must not be zero")
    angles = as_point(entries.get("rotation", [0, 0, 0]), name="rotation (roll, pitch, yaw in degrees)")
    return Placement(
        folder / name.replace("\\", "/"),
        _word(entries, "units"),
        _word(entries, "up"),
        Rotation.from_euler("xyz", angles, degrees=True).as_matrix() * scale,
        as_point(entries.get("position", [0, 0, 0]), name="position"),
    )
