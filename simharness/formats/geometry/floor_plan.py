"""ROS's floor plans, as map_server and Nav2 save them: a YAML file that names an image."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array, as_point, as_positive
from simharness.core.documents import parse_yaml
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.formats.geometry.shape import Shape, bake
from simharness.formats.geometry.voxels import cell_surface
from simharness.formats.images import read_image
from simharness.formats.poses import rigid
from simharness.formats.text import read_text

SUFFIXES = (".yaml", ".yml")
HEIGHT_M = 3.0
_NEEDED = ("image", "resolution", "origin")
_MODES = ("trinary", "scale", "raw")


def is_floor_plan(document: Any) -> bool:
    """Return whether the parsed YAML `document` is a floor plan, and not a world file."""
    return isinstance(document, dict) and "image" in document and "meshes" not in document


def read_floor_plan(path: Path, height: float | None = None) -> Shape:
    """Read the floor plan whose YAML file is at `path`, as a mesh in metres.

    Occupied cells become walls `height` metres high, by default `HEIGHT_M`. All known cells get a floor and a
    ceiling.
    """
    plan = parse_yaml(read_text(path), "a floor plan")
    if not is_floor_plan(plan) or not plan.keys() >= set(_NEEDED):
        raise InputError("a ROS floor plan needs an image, a resolution and an origin")
    plan = {key: value for key, value in plan.items() if value is not None or key in _NEEDED}
    resolution = as_positive(plan["resolution"], "its resolution")
    x, y, yaw = as_point(plan["origin"], name="its origin (x, y, yaw)")
    is_wall, is_known = _cells(plan, path.parent)
    if not is_wall.any():
        raise InputError("no cell of its image is occupied: check negate and occupied_thresh")
    scale = [resolution, resolution, height or HEIGHT_M]
    walls, (corners, faces) = (cell_surface(np.argwhere(mask[..., None])) for mask in (is_wall, is_known))
    level = faces[np.ptp(corners[faces, 2], axis=1) == 0, ::-1]  # facing into the rooms
    pose = rigid(np.array([x, y, 0]), Rotation.from_euler("z", yaw))
    note = f"the floor plan is raised to {scale[2]:g} m (env.height); its unknown cells are open space"
    return bake(
        (Shape(points * scale, triangles, notes=(note,)), pose)
        for points, triangles in (walls, (corners, level))
    )


def _cells(plan: dict[str, Any], folder: Path) -> tuple[Array, Array]:
    """Which cells are occupied and which are known, by X and then Y."""
    if (mode := str(plan.get("mode", "trinary")).lower()) not in _MODES:
        raise unknown_name("mode", mode, _MODES)
    if (negate := str(plan.get("negate", 0)).lower()) not in ("0", "1", "false", "true"):
        raise InputError(f"negate must be 0 or 1, not {plan['negate']!r:.40}")
    occupied, free = (
        as_positive(plan.get(key, usual), key, or_zero=True)
        for key, usual in (("occupied_thresh", 0.65), ("free_thresh", 0.196))
    )
    name = Path(str(plan["image"]).replace("\\", "/").replace("\0", ""))
    # map_saver writes the absolute path of the machine that it ran on.
    image = folder / name if (folder / name).exists() or not name.is_absolute() else folder / name.name
    brightness, is_stated = read_image(image)
    chance = brightness if negate in ("1", "true") else 1 - brightness
    if mode == "raw":
        chance, is_stated = 2.55 * brightness, brightness < 100.5 / 255
    # 205 is the grey of unknown cells, though Nav2 saves a free_thresh by which it would be free.
    is_stated = is_stated & ((mode != "trinary") | (np.rint(255 * (1 - chance)) != 205))
    is_wall = is_stated & (chance > occupied)
    is_known = is_wall | (is_stated & ((chance < free) | (mode != "trinary")))
    return is_wall[::-1].T, is_known[::-1].T
