"""An earlier run's map, frozen."""

from contextlib import AbstractContextManager
from pathlib import Path

from numpy.typing import ArrayLike

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.handle import FieldHandle
from simharness.core.scan import Scan
from simharness.mappers.base import Mapper, require_scan
from simharness.mappers.loading import load_map
from simharness.mappers.storage import map_file


class Saved(Mapper):
    """The `saved` mapper: an earlier map, which scans do not change. To go on mapping, use `load_map`.

    Args:
        path: A map file, or a run folder that holds one. It must be given.

    Raises:
        InputError: If there is no path, or it leads to no valid map.
    """

    learns = False

    def __init__(self, path: str | Path | None = None) -> None:
        if not path:
            raise InputError("mapper=saved needs mapper.path=: a map file or a run folder")
        self.path = map_file(path)
        self._map = load_map(self.path)
        self.max_distance = self._map.max_distance

    def integrate(self, scan: Scan) -> None:
        """Ignore `scan`. Raises InputError if it is not a `Scan`."""
        require_scan(scan)

    def distance(self, points: ArrayLike) -> Array:
        """The distances, (N,) in metres, at `points`, (N, 3) in the world frame."""
        return self._map.distance(points)

    def gradient(self, points: ArrayLike) -> Array:
        """The gradients, (N, 3), at `points`, (N, 3) in the world frame."""
        return self._map.gradient(points)

    def compiled(self, resolution: float = 0.1) -> AbstractContextManager[FieldHandle]:
        """The field for compiled code. A map that must be sampled is sampled every `resolution` metres."""
        return self._map.compiled(resolution)

    @property
    def extent(self) -> Array | None:
        """The opened map's extent, (2, 3) in metres, or None."""
        return self._map.extent

    @property
    def memory_bytes(self) -> int | None:
        """The opened map's memory in bytes, or None."""
        return self._map.memory_bytes

    def save(self, path: str | Path) -> None:
        """Write the map to `path`, as a file that `load_map` opens."""
        self._map.save(path)
