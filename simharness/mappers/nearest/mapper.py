"""The `nearest` mapper, and its map file."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_point, as_points, as_positive
from simharness.core.errors import InputError
from simharness.core.field import NativeField
from simharness.core.scan import MAX_RANGE_M, Scan
from simharness.mappers.base import Mapper
from simharness.mappers.cells.cubes import as_cell_size, outer_faces
from simharness.mappers.insertion import Insertion
from simharness.mappers.nearest.kd_forest import KdForest, directions, distance_function
from simharness.mappers.nearest.thinning import REACH, Thinning
from simharness.mappers.storage import stored, write_map

MAX_POINTS = 100_000_000
LONGEST_RAY_M = 2 * MAX_RANGE_M  # a scan's limit is per axis


class Nearest(Mapper, NativeField):
    """The `nearest` mapper: the exact distance to the nearest hit, from a k-d tree.

    Nothing is averaged or cleared, so every outlier stays, and distances are never negative. It holds up to
    100 million points, within a million cells of its first scan.

    Args:
        resolution: The side of the cells that thin the cloud, from 0.005 to 100 m. Each keeps the first hit
            that falls in it.
        denoise: Smooth depth images first, with the filter that OREN uses.

    Raises:
        InputError: If an option is invalid.
    """

    def __init__(self, resolution: float = 0.05, denoise: bool = False) -> None:
        self.resolution, self._insertion = as_cell_size(resolution), Insertion(None, denoise)
        self._anchor: Array = np.zeros(3)  # points are stored from here, in single precision
        self._thinning, self._forest = Thinning(), KdForest()

    def integrate(self, scan: Scan) -> None:
        """Keep the hits of `scan` that fall in new cells. Raises InputError past the map's limits."""
        scan = self._insertion.filtered(scan)
        if not len(self._forest.points):
            self._anchor = np.round(scan.origin)
        if np.abs(scan.origin - self._anchor).max() > (limit := REACH * self.resolution - LONGEST_RAY_M):
            raise InputError(f"a scan is past the limit of {limit:.0f} m from the first one")
        if len(self._forest.points) + len(scan.world_points) > MAX_POINTS:
            raise InputError(f"the map is past the limit of {MAX_POINTS:,} points: raise mapper.resolution")
        self._forest.add(self._thinning.claim(scan.world_points, self._anchor, self.resolution))

    @property
    def points(self) -> Array:
        """The hits that are kept, (N, 3), in the world."""
        return self._forest.points + self._anchor

    def _native(self) -> tuple[int, Array]:
        return distance_function(), self._forest.context(self._anchor)

    def gradient(self, points: ArrayLike) -> Array:
        """Unit vectors, (N, 3), from the nearest hits to the world `points`, (N, 3); zero on a hit."""
        context = self._forest.context(self._anchor)
        return directions(as_points(points), context.ctypes.data)

    @property
    def extent(self) -> Array | None:
        """A box around the hits, as two corners (2, 3) in metres; None if there are none."""
        if not len(points := self._forest.points):
            return None
        corners = points.min(axis=0) - self.resolution, points.max(axis=0) + self.resolution
        return self._anchor + np.stack(corners)

    @property
    def memory_bytes(self) -> int:
        """The bytes that its arrays take, unused capacity included."""
        return self._thinning.memory_bytes + self._forest.memory_bytes

    def mesh(self, resolution: float = 0.1, bounds: Array | None = None) -> tuple[Array, Array]:
        """Points have no surface, so this is the outer faces of the cells that hold one.

        The cells are `resolution` metres wide, but no finer than the map's own. With `bounds`, (2, 3) in
        metres, only the points inside count. Returns vertices (V, 3) and triangles (F, 3).
        """
        resolution = max(as_positive(resolution, "resolution"), self.resolution)
        points = self.points
        if bounds is not None:
            low, high = as_bounds(bounds)
            points = points[((points >= low) & (points <= high)).all(axis=1)]
        corners, faces = outer_faces(np.floor(points / resolution).astype(np.int64))
        return corners * resolution, faces

    def save(self, path: str | Path) -> None:
        """Write the map to `path`, as a file that `load_map` opens."""
        settings = {
            "resolution": self.resolution,
            "denoise": self._insertion.denoise,
            "anchor": self._anchor.tolist(),
        }
        write_map(path, "nearest", settings, {"points": self._forest.points}, compress=False)


def restore(settings: dict[str, Any], arrays: dict[str, Array]) -> Nearest:
    """Rebuild the mapper from a map file's `settings` and `arrays`. Raises ValueError if they are invalid."""
    mapper = Nearest(settings["resolution"], settings["denoise"])
    points = stored(arrays, "points", np.float32, None, 3)
    if np.abs(points).max(initial=0) >= REACH * mapper.resolution:
        raise ValueError("'points' are out of range")
    mapper._anchor = as_point(settings["anchor"], name="anchor")
    mapper._thinning.claim(points.astype(np.float64), np.zeros(3), mapper.resolution)
    mapper._forest.add(points)  # all of them: rounding may have moved one into its neighbour's cell
    return mapper
