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
    """The `octomap` mapper: a sparse log-odds grid that follows OctoMap's discretised insertion.

    A scan updates a cell once, and a hit wins over a miss. The grid holds up to 655 million cells.

    Args:
        resolution: A cell's side, from 0.005 to 100 m.
        hit: The probability that a cell is occupied given a hit, from 0.501 to 0.999.
        miss: The probability that a cell is occupied given a miss, from 0.001 to 0.499.
        clamp_min: The lowest probability that a cell can reach, from 0.001 to 0.499. The limit lets it change
            again.
        clamp_max: The highest probability that a cell can reach, from 0.501 to 0.999. The limit lets it
            change again.
        max_range: A ray longer than this many metres becomes a miss of this length, which saves the memory
            that a LiDAR's long no-hit rays take. Unlike in OctoMap, its last cell is cleared too. None sets
            no limit.
        denoise: Smooth depth images first, with the filter that OREN uses. OctoMap has no such step; turn it
            on to compare the maps alone under `sensor=depth_noisy`.

    Raises:
        InputError: If an option is invalid.
    """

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
        """Cast the rays of `scan` into the grid. Raises InputError past the grid's limit of cells."""
        hits, misses = self.insertion.ray_ends(scan, self.resolution)
        for tile in marked_tiles(discretise(scan.origin, hits, misses, self.resolution)):
            self._occupied.toggle(self._log_odds.update(tile, self.model))

    def free_centres(self) -> Array:
        """The centres of the cells seen to be free, (N, 3) in metres in the world frame."""
        return (self._log_odds.cells(occupied=False) + 0.5) * self.resolution

    @property
    def memory_bytes(self) -> int:
        """The bytes that the log-odds and the distance layer take, unused capacity included."""
        return self._log_odds.memory_bytes + self._occupied.memory_bytes

    def save(self, path: str | Path) -> None:
        """Write the map to `path`, as a file that `load_map` opens."""
        settings = {"resolution": self.resolution, **asdict(self.model), **asdict(self.insertion)}
        write_map(
            path, "octomap", settings, {"blocks": self._log_odds.keys, "log_odds": self._log_odds.values}
        )

    def _adopt(self, log_odds: LogOdds) -> "OccupancyGrid":
        """Make a new, empty grid the map of `log_odds`."""
        self._log_odds = log_odds
        self._occupied.toggle(log_odds.cells(occupied=True))
        return self
