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
    """`path` is a map file or a run folder. To go on mapping, use `load_map` instead."""

    learns = False

    def __init__(self, path: str | Path | None = None) -> None:
        if not path:
            raise InputError("mapper=saved needs mapper.path=: a map file or a run folder")
        self.path = map_file(path)
        self._map = load_map(self.path)
        self.max_distance = self._map.max_distance

    def integrate(self, scan: Scan) -> None:
        require_scan(scan)

    def distance(self, points: ArrayLike) -> Array:
        return self._map.distance(points)

    def gradient(self, points: ArrayLike) -> Array:
        return self._map.gradient(points)

    def compiled(self, resolution: float = 0.1) -> AbstractContextManager[FieldHandle]:
        return self._map.compiled(resolution)

    @property
    def extent(self) -> Array | None:
        return self._map.extent

    @property
    def memory_bytes(self) -> int | None:
        return self._map.memory_bytes

    def save(self, path: str | Path) -> None:
        self._map.save(path)
