"""The real OctoMap library as a mapper, with the same distance layer as `octomap`."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError, import_extra
from simharness.core.jit import kernel
from simharness.core.scan import Scan
from simharness.mappers.insertion import Insertion
from simharness.mappers.octomap.cell_map import CellMap
from simharness.mappers.octomap.ends import Rays, discretise
from simharness.mappers.octomap.log_odds import UNITS, LogOdds, SensorModel
from simharness.mappers.octomap.mapper import OccupancyGrid
from simharness.mappers.octomap.rays import BLOCK

__all__ = ["LibOctomap"]

DEPTH = 16
HALF_SIDE = 2 ** (DEPTH - 1)  # the library holds this many cells each way from its origin
ANCHOR_STEP = 8192  # cells; its origin is the multiple of this nearest to the first scan
NODE = np.dtype([("log_odds", "=f4"), ("children", "u1")])  # a node of the .ot format


class LibOctomap(CellMap):
    """The `liboctomap` mapper: the real OctoMap library, on the same rays and distance layer as `octomap`.

    It needs the `peers` extra, and reaches 32,767 cells each way from a point near its first scan.

    Args:
        resolution: A cell's side, from 0.005 to 100 m.
        hit: The probability that a cell is occupied given a hit, from 0.501 to 0.999.
        miss: The probability that a cell is occupied given a miss, from 0.001 to 0.499.
        clamp_min: The lowest probability that a cell can reach, from 0.001 to 0.499. The limit lets it change
            again.
        clamp_max: The highest probability that a cell can reach, from 0.501 to 0.999. The limit lets it
            change again.
        max_range: A ray longer than this many metres becomes a miss of this length. Unlike in OctoMap itself,
            its last cell is cleared too. None sets no limit.
        denoise: Smooth depth images first, with the filter that OREN uses. OctoMap has no such step; turn it
            on to compare the maps alone under `sensor=depth_noisy`.

    Attributes:
        tree: The library's `OcTree`, whose origin is at `anchor`.

    Raises:
        InputError: If an option is invalid, or the library is not installed.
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
        self.tree = import_extra("octomap", "peers").OcTree(self.resolution)
        self.tree.setProbHit(self.model.hit)
        self.tree.setProbMiss(self.model.miss)
        self.tree.setClampingThresMin(self.model.clamp_min)
        self.tree.setClampingThresMax(self.model.clamp_max)
        self._anchor_cell = np.zeros(3, np.int64)
        self._cells = np.empty((0, 3), np.int64)  # the occupied ones, from the anchor

    @property
    def anchor(self) -> Array:
        """The world position, (3,) in metres, of the origin of `tree`."""
        return self._anchor_cell * self.resolution

    def insert(self, scan: Scan) -> None:
        """Run only the library's discretised insertion of `scan`, to time it. This leaves no valid map."""
        self._insert(*self._local_rays(scan))

    def integrate(self, scan: Scan) -> None:
        """Add `scan` to the map. Raises InputError if its rays go beyond the library's reach."""
        origin, hits, misses = self._local_rays(scan)
        rays = discretise(origin, hits, misses, self.resolution)
        if not len(rays.ends):
            return
        # The library takes every ray within one range for a hit, so the ends of no-hit rays are corrected to
        # misses: occupied cells before the insertion and the others after, where the clamps do not interfere.
        hit, miss, _, _ = self.model.log_odds()
        open_ends = self._centres(rays.ends[rays.hits :])
        occupied = self.tree.getLabels(open_ends) == 1
        self.tree.updateNodes(open_ends[occupied], miss - hit)
        self._insert(origin, hits, misses)
        self.tree.updateNodes(open_ends[~occupied], miss - hit)
        self._follow_changes(rays)

    def free_centres(self) -> Array:
        """The centres of the cells seen to be free, (N, 3) in metres in the world frame."""
        return (self._log_odds().cells(occupied=False) + 0.5) * self.resolution

    @property
    def memory_bytes(self) -> int:
        """The bytes that the library's tree and the distance layer take."""
        return self.tree.memoryUsage() + self._occupied.memory_bytes + self._cells.nbytes

    def save(self, path: str | Path) -> None:
        """Write the library's log-odds to `path`. The file opens as an `octomap` map, without the library."""
        grid = OccupancyGrid(self.resolution, **asdict(self.model), **asdict(self.insertion))
        grid._adopt(self._log_odds()).save(path)

    def _local_rays(self, scan: Scan) -> tuple[Array, Array, Array]:
        hits, misses = self.insertion.ray_ends(scan, self.resolution)
        if self.tree.size() == 0:
            self._anchor_cell = (
                np.rint(scan.origin / self.resolution / ANCHOR_STEP).astype(np.int64) * ANCHOR_STEP
            )
        parts = scan.origin, hits, misses
        origin, hits, misses = (part - self.anchor for part in parts) if self._anchor_cell.any() else parts
        reach = (HALF_SIDE - 1) * self.resolution
        if any(max(part.max(initial=0), -part.min(initial=0)) >= reach for part in (origin, hits, misses)):
            raise InputError(
                f"liboctomap reaches only {reach:g} m from {self.anchor.tolist()}; use mapper=octomap"
            )
        return origin, hits, misses

    def _insert(self, origin: Array, hits: Array, misses: Array) -> None:
        self.tree.insertPointCloud(np.concatenate([hits, misses]), origin, discretize=True)

    def _centres(self, cells: Array) -> Array:
        return (cells + 0.5) * self.resolution

    def _follow_changes(self, rays: Rays) -> None:
        """Update the distance layer from the cells that can have changed: hits, and occupied ones nearby."""
        reached = np.vstack([rays.ends, np.floor(rays.origin)])
        near = ((self._cells >= reached.min(axis=0) - 1) & (self._cells <= reached.max(axis=0) + 1)).all(
            axis=1
        )
        known, struck = self._cells[near], rays.ends[: rays.hits]
        packing = (2 * HALF_SIDE) ** np.arange(3)
        new = struck[~np.isin(struck @ packing, known @ packing, assume_unique=True)]
        new = new[self.tree.getLabels(self._centres(new)) == 1]
        stays = self.tree.getLabels(self._centres(known)) == 1
        self._occupied.toggle(np.concatenate([new, known[~stays]]) + self._anchor_cell)
        self._cells = np.concatenate([self._cells[~near], known[stays], new])

    def _log_odds(self) -> LogOdds:
        """The library's tree as blocks, read from its .ot stream since visiting leaves in Python is slow."""
        nodes = np.frombuffer(self.tree.write().partition(b"\ndata\n")[2], NODE)
        leaves = _leaves(nodes["children"].copy())
        values = np.floor(nodes["log_odds"][nodes["children"] == 0] * UNITS).astype(np.int16)
        log_odds = LogOdds()
        for side in np.unique(leaves[:, 3]).tolist():
            chosen, run = leaves[:, 3] == side, min(side, BLOCK)
            pieces = (
                np.indices((side // run,) * 3).reshape(3, -1).T * run
            )  # a large leaf spans several blocks
            corners = (leaves[chosen, None, :3] + pieces).reshape(-1, 3)
            shape = (2 * HALF_SIDE // BLOCK,) * 3
            keys, block = np.unique(
                np.ravel_multi_index(tuple(corners.T // BLOCK), shape), return_inverse=True
            )
            rows = log_odds.rows(
                np.stack(np.unravel_index(keys, shape), 1) + (self._anchor_cell - HALF_SIDE) // BLOCK
            )
            x, y, z = corners.T % BLOCK // run
            runs = log_odds.values.reshape(-1, *(BLOCK // run, run) * 3)
            runs[rows[block], x, :, y, :, z, :] = np.repeat(values[chosen], len(pieces))[:, None, None, None]
        return log_odds


@kernel
def _leaves(children: Array) -> Array:
    """From the nodes' child masks, depth first: each leaf's lowest key x, y, z and its side, (L, 4)."""
    leaves, count = np.empty((len(children), 4), np.int32), 0
    stack, top = np.zeros((8 * DEPTH + 1, 4), np.int32), 0
    stack[0, 3] = 2 * HALF_SIDE
    for mask in children:
        x, y, z, side = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
        top -= 1
        if mask == 0:
            leaves[count, 0], leaves[count, 1], leaves[count, 2], leaves[count, 3] = x, y, z, side
            count += 1
        for child in range(7, -1, -1):
            if mask >> child & 1:
                top, half = top + 1, side // 2
                stack[top, 0], stack[top, 1] = x + (child & 1) * half, y + (child >> 1 & 1) * half
                stack[top, 2], stack[top, 3] = z + (child >> 2) * half, half
    return leaves[:count]
