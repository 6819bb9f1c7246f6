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
"""A decorator that makes a mapper's class or factory available by name, to `create` and as `mapper=NAME`.

The mapper needs `integrate(scan)` and `distance(points)`. Its constructor's arguments become its options. A
plug-in wins over a built-in of the same name, unless that name is reserved.

Args:
    name: The mapper's name. `oren`, `oren_paper`, `octomap`, `liboctomap`, `truth` and `saved` are reserved.

Returns:
    The decorator, which returns the class or factory unchanged.

Raises:
    InputError: If `name` is not a string, or is reserved.

Example:
    @mappers.register("floor")
    class Floor:
        def integrate(self, scan):
            pass

        def distance(self, points):
            return points[:, 2]
"""
names = _registry.names
"""List the mappers that `create` accepts by name.

Returns:
    The sorted names of the built-in mappers, the registered ones and those installed as entry points.
"""


def create(name: str, /, *, seed: int = 0, **options: Any) -> Mapper:
    """Make a new mapper.

    Args:
        name: One of `names()`, or the dotted path of a class or factory, such as `package.Class`.
        seed: The random seed, which is passed on only to a mapper that takes one.
        **options: The mapper's own options, such as `resolution` in metres.

    Returns:
        The mapper, which has seen no scans. A plug-in is wrapped so that its answers are checked.

    Raises:
        InputError: If the name or an option is unknown, or an option is invalid.
        PluginError: If a plug-in lacks `integrate` or `distance`.

    Example:
        mapper = mappers.create("octomap", resolution=0.2)
    """
    return as_mapper(_registry.build(name, options, {"seed": seed}))
