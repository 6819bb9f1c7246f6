"""Opening a map file of any kind."""

import json
import pkgutil
from pathlib import Path

from simharness.core.errors import InputError
from simharness.mappers.base import Mapper
from simharness.mappers.realigned import Realigned
from simharness.mappers.storage import ALIGNMENT, FORMAT, reading

# Each restorer takes (settings, arrays). It must refuse arrays that would send compiled code out of
# bounds, by raising ValueError.
_RESTORERS = {
    "oren": "simharness.mappers.oren.mapper:restore",
    "oren_seeded": "simharness.mappers.oren.mapper:restore_seeded",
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
