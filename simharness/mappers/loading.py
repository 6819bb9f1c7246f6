"""Opening a map file of any kind."""

import json
import pkgutil
from pathlib import Path

import numpy as np

from simharness.core.errors import InputError
from simharness.core.seen import SeenSpace
from simharness.mappers.base import Mapper
from simharness.mappers.realigned import Realigned
from simharness.mappers.storage import ALIGNMENT, FORMAT, reading, stored

SEEN_ARRAYS = ("seen_bounds", "seen_resolution", "seen_bits")

# Each restorer takes (settings, arrays). It must refuse arrays that would send compiled code out of
# bounds, by raising ValueError.
_RESTORERS = {
    "oren": "simharness.mappers.oren.mapper:restore_integers",
    "oren_online": "simharness.mappers.oren.mapper:restore",
    "oren_seeded": "simharness.mappers.oren.mapper:restore",
    "octomap": "simharness.mappers.octomap.archive:restore",
    "nearest": "simharness.mappers.nearest.mapper:restore",
    "tsdf": "simharness.mappers.tsdf.mapper:restore",
    "samples": "simharness.mappers.samples:restore",
    "truth": "simharness.mappers.truth.mapper:restore",
}


def load_map(path: str | Path) -> Mapper:
    """Open a saved map. Nothing in the file is run as code.

    Args:
        path: A map file, or a run folder that holds a `map.npz`.

    Returns:
        A mapper that answers in the world frame. Most kinds can take more scans, but a plug-in's map holds
        only samples of its distances, and cannot. A `liboctomap` map opens as `octomap`, and an `open3d` one
        as `tsdf`.

    Raises:
        InputError: If the file is missing, damaged, too large, or of an unknown format or kind.

    Example:
        mapper = load_map("runs/forest")
        vertices, triangles = mapper.mesh()
    """
    with reading(path) as arrays:
        version, kind = int(arrays.pop("format")), str(arrays.pop("kind"))
        if version != FORMAT:
            raise InputError(
                f"it has map format {version} and this version reads {FORMAT}; upgrade simharness"
            )
        if kind not in _RESTORERS:
            raise InputError(f"it holds an unknown kind of map, '{kind}'")
        settings = json.loads(str(arrays.pop("settings")))
        mapper = pkgutil.resolve_name(_RESTORERS[kind])(settings, arrays)
        return Realigned(mapper, arrays[ALIGNMENT]) if ALIGNMENT in arrays else mapper


def load_seen(path: str | Path) -> SeenSpace | None:
    """Open the record of the space that a run's sensor saw to be free.

    Args:
        path: A run folder, or its map file.

    Returns:
        The seen space, or None if the file has none, as when `Mapper.save` wrote it.

    Raises:
        InputError: If the file is missing or damaged.

    Example:
        seen = load_seen("runs/forest")
        is_seen = seen.contains([[1.0, 2.0, 1.5]])
    """
    with reading(path, only=SEEN_ARRAYS) as arrays:
        if not arrays:
            return None
        bounds, resolution = stored(arrays, "seen_bounds", np.float64, 2, 3), arrays["seen_resolution"]
        seen = SeenSpace(bounds, float(resolution))
        seen.cells.reshape(-1)[:] = np.unpackbits(stored(arrays, "seen_bits", np.uint8, seen.cells.size // 8))
        return seen
