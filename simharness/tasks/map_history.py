"""Records when each part of a map appeared and went, by querying the mapper where its sensor had hits."""

import logging

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.core.scan import Scan
from simharness.worlds.world import World

log = logging.getLogger(__name__)

FINEST_M = 0.15
FLOOR_CELLS = 36_000  # a larger world gets larger cells
AROUND_M = 2.0  # flight bounds stop short of walls and floor
HITS_PER_SCAN = 16_000
NEAR_M = 2.0
TURNS = 10  # a far cell on a true surface is asked about in one update of this many
_CELL = np.dtype([("key", "i8"), ("hit", "f8", 3), ("is_stray", "?"), ("since", "f8")])


def cell_size(box: Array) -> float:
    """Return the side in metres of the replay's cells for a (2, 3) `box`. A larger floor gets
    larger cells.
    """
    return max(FINEST_M, float(np.sqrt(np.ptp(box[:, :2], axis=0).prod() / FLOOR_CELLS)))


class MapHistory:
    """The times at which the `mapper` had each cell of a `world` occupied.

    Cell `i` is centred on `i × size`. Without a mapper, a cell is occupied from its first hit on.
    """

    def __init__(self, world: World, mapper: Field | None) -> None:
        self.size, self.mapper, self._world = cell_size(world.bounds), mapper, world
        low, high = np.rint((world.bounds + np.array([[-AROUND_M], [AROUND_M]])) / self.size).astype(np.int64)
        self._first, self._shape = low, tuple(high - low + 1)
        self._cells = np.empty(0, _CELL)
        self._gone: list[Array] = []
        self._updates = 0

    def update(self, scan: Scan, now: float, max_range: float) -> None:
        """Note the hits of a `scan` that the map has taken in, and what the map holds at `now` seconds.

        Cells that were hit earlier are checked again only within 1.5 times the sensor's `max_range`.
        """
        was_hit = self._add(scan.world_points)
        cells, self._updates = self._cells, self._updates + 1
        is_there, away = np.isfinite(cells["since"]), np.linalg.norm(cells["hit"] - scan.origin, axis=1)
        has_turn = cells["is_stray"] | (away < NEAR_M) | (cells["key"] % TURNS == self._updates % TURNS)
        asked = np.flatnonzero((was_hit & ~is_there) | (has_turn & (away < 1.5 * max_range)))
        is_held = self._holds(cells["hit"][asked])
        gone = asked[is_there[asked] & ~is_held]
        self._gone.append(
            np.column_stack([cells["key"][gone], cells["since"][gone], np.full(len(gone), now)])
        )
        cells["since"][gone] = np.inf
        cells["since"][asked[is_held & ~is_there[asked]]] = now

    def spans(self) -> tuple[Array, Array]:
        """Cells, (N, 3), and from when until when each was in the map, (N, 2). A cell may recur."""
        there = self._cells[np.isfinite(self._cells["since"])]
        rows = np.vstack(
            [*self._gone, np.column_stack([there["key"], there["since"], np.full(len(there), np.inf)])]
        )
        return np.column_stack(
            np.unravel_index(rows[:, 0].astype(np.int64), self._shape)
        ) + self._first, rows[:, 1:]

    def _add(self, hits: Array) -> Array:
        """Returns which cells were hit."""
        hits = hits[:: len(hits) // HITS_PER_SCAN + 1]
        indices = np.rint(hits / self.size).astype(np.int64) - self._first
        is_inside = ((indices >= 0) & (indices < self._shape)).all(axis=1)
        keys, first = np.unique(
            np.ravel_multi_index(tuple(indices[is_inside].T), self._shape), return_index=True
        )
        is_new = ~np.isin(keys, self._cells["key"], assume_unique=True)
        new = np.zeros(is_new.sum(), _CELL)
        new["key"], new["hit"], new["since"] = keys[is_new], hits[is_inside][first[is_new]], np.inf
        # The truth only chooses what to ask about often: a mover's trail or noise, which may soon be gone.
        new["is_stray"] = self._world.distance(new["hit"]) > self.size / 2
        self._cells = np.insert(self._cells, np.searchsorted(self._cells["key"], new["key"]), new)
        return np.isin(self._cells["key"], keys, assume_unique=True)

    def _holds(self, points: Array) -> Array:
        if self.mapper is not None and len(points):
            try:
                distances = self.mapper.distance(points)
                return self.mapper.knows(distances) & (distances < self.size)
            except Exception as error:  # a picture must not end the flight
                log.warning("The replay shows hits, as the map raised %s: %s", type(error).__name__, error)
                self.mapper = None
        return np.ones(len(points), bool)
