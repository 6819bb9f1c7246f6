"""The `octomap` mapper."""

from dataclasses import asdict
from pathlib import Path

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.mappers.insertion import Insertion
from simharness.mappers.octomap.cell_map import CellMap
from simharness.mappers.octomap.ends import discretise
from simharness.mappers.octomap.log_odds import LogOdds, SensorModel
from simharness.mappers.octomap.rays import marked_tiles
from simharness.mappers.storage import write_map

__all__ = ["OccupancyGrid"]


class OccupancyGrid(CellMap):
    """A sparse log-odds grid. As in OctoMap, a scan updates a cell once, a hit winning over a miss."""

    def __init__(
        self,
        resolution: float = 0.1,
        hit: float = 0.7,
        miss: float = 0.4,
        clamp_min: float = 0.1192,
        clamp_max: float = 0.971,
        max_range: float | None = None,
        denoise: bool = False,
    ) -> None:
        super().__init__(resolution)
        self.model = SensorModel(hit, miss, clamp_min, clamp_max)
        self.insertion = Insertion(max_range, denoise)
        self._log_odds = LogOdds()

    def integrate(self, scan: Scan) -> None:
        hits, misses = self.insertion.ray_ends(scan, self.resolution)
        for tile in marked_tiles(discretise(scan.origin, hits, misses, self.resolution)):
            self._occupied.toggle(self._log_odds.update(tile, self.model))

    def free_centres(self) -> Array:
        """The cells seen to be free, (N, 3), in the world."""
        return (self._log_odds.cells(occupied=False) + 0.5) * self.resolution

    @property
    def memory_bytes(self) -> int:
        return self._log_odds.memory_bytes + self._occupied.memory_bytes

    def save(self, path: str | Path) -> None:
        settings = {"resolution": self.resolution, **asdict(self.model), **asdict(self.insertion)}
        write_map(
            path, "octomap", settings, {"blocks": self._log_odds.keys, "log_odds": self._log_odds.values}
        )

    def _adopt(self, log_odds: LogOdds) -> "OccupancyGrid":
        """Make a new, empty grid the map of `log_odds`."""
        self._log_odds = log_odds
        self._occupied.toggle(log_odds.cells(occupied=True))
        return self
