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
    """Open a saved map, or the one in a run folder."""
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
    """The space that the sensor saw to be free, from a run's folder or its map file; None if it has none."""
    with reading(path, only=SEEN_ARRAYS) as arrays:
        if not arrays:
            return None
        bounds, resolution = stored(arrays, "seen_bounds", np.float64, 2, 3), arrays["seen_resolution"]
        seen = SeenSpace(bounds, float(resolution))
        seen.cells.reshape(-1)[:] = np.unpackbits(stored(arrays, "seen_bits", np.uint8, seen.cells.size // 8))
        return seen
