"""How a plug-in's map is stored: its distances on a lattice, so that opening it runs none of its code."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from simharness.core.arrays import Array, as_point, as_points, as_positive
from simharness.core.errors import InputError
from simharness.core.field import UNKNOWN_M, Field
from simharness.core.scan import Scan
from simharness.mappers.base import Mapper
from simharness.mappers.storage import stored, write_map

FINEST_M = 0.1
MAX_NODES = 4_000_000


class Samples(Mapper):
    """Distances on a lattice, interpolated trilinearly. Outside the lattice, the value at its edge is given.

    Args:
        values: The distances at the nodes, (X, Y, Z) in metres.
        origin: The world position of the first node, (3,) in metres.
        resolution: The spacing of the nodes, in metres.
        max_distance: Where the sampled field was truncated, in metres.
    """

    learns = False

    def __init__(
        self, values: Array, origin: ArrayLike, resolution: float, max_distance: float = UNKNOWN_M
    ) -> None:
        self.values, self.origin = values.astype(np.float32), as_point(origin, name="origin")
        self.resolution = as_positive(resolution, "resolution")
        self.max_distance = as_positive(max_distance, "max_distance")

    @classmethod
    def of(cls, field: Field, box: Array) -> "Samples":
        """Sample `field` over `box`, (2, 3) in metres, every 0.1 m, or coarser past `MAX_NODES` nodes."""
        size = np.ptp(box, axis=0)
        resolution = max(FINEST_M, float(np.cbrt(size.prod() / MAX_NODES)))
        nx, ny, nz = np.ceil(size / resolution).astype(int) + 1
        sheet = np.indices((1, ny, nz)).reshape(3, -1).T
        values = [field.distance(box[0] + (sheet + np.array([i, 0, 0])) * resolution) for i in range(nx)]
        return cls(np.reshape(values, (nx, ny, nz)), box[0], resolution, field.max_distance)

    def integrate(self, scan: Scan) -> None:
        """Refuse any `scan` with an InputError, since samples cannot be updated."""
        raise InputError("this map holds samples of a plug-in's distances, and cannot take more scans")

    def distance(self, points: ArrayLike) -> Array:
        """The distances, (N,) in metres, at `points`, (N, 3) in the world frame."""
        nodes = (as_points(points) - self.origin) / self.resolution
        return ndimage.map_coordinates(self.values, nodes.T, np.float64, order=1, mode="nearest")

    @property
    def extent(self) -> Array:
        """The lattice's lower and upper corner, (2, 3) in metres."""
        return np.stack([self.origin, self.origin + (np.array(self.values.shape) - 1) * self.resolution])

    def save(self, path: str | Path) -> None:
        """Write the samples to `path` in half precision, as a file that `load_map` opens."""
        settings = {"origin": self.origin.tolist(), "resolution": self.resolution}
        settings["max_distance"] = float(np.float16(self.max_distance))  # rounded as the values are
        write_map(path, "samples", settings, {"values": self.values.astype(np.float16)})


def restore(settings: dict[str, Any], arrays: dict[str, Array]) -> Samples:
    """Rebuild the mapper from a map file's `settings` and `arrays`. Raises ValueError if they are invalid."""
    values = stored(arrays, "values", np.float16, None, None, None)
    if not values.size:
        raise ValueError("'values' is empty")
    return Samples(
        values, settings["origin"], settings["resolution"], settings.get("max_distance", UNKNOWN_M)
    )
