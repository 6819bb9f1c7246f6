"""Mappers by name."""

from typing import Any

from simharness.core.registry import Registry
from simharness.mappers.base import Mapper, as_mapper

_registry = Registry(
    "mapper",
    {
        "oren": "simharness.mappers.oren.mapper:Oren",
        "oren_paper": "simharness.mappers.oren.mapper:OrenPaper",
        "octomap": "simharness.mappers.octomap.mapper:OccupancyGrid",
        "liboctomap": "simharness.mappers.liboctomap:LibOctomap",
        "nearest": "simharness.mappers.nearest.mapper:Nearest",
        "tsdf": "simharness.mappers.tsdf.mapper:Tsdf",
        "open3d": "simharness.mappers.open3d_tsdf:Open3dTsdf",
        "mesh": "simharness.formats.geometry.mesh_map:open_mesh",  # with the formats, as it reads a file
        "truth": "simharness.mappers.truth.mapper:Truth",
        "saved": "simharness.mappers.saved:Saved",
    },
    reserved=("oren", "oren_paper", "octomap", "liboctomap", "truth", "saved"),
)
register = _registry.register
names = _registry.names


def create(name: str, /, *, seed: int = 0, **options: Any) -> Mapper:
    """A new, empty mapper. `seed` goes to those that take one."""
    return as_mapper(_registry.build(name, options, {"seed": seed}))
