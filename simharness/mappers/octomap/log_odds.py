"""Occupancy as log-odds, in blocks that exist only where a ray has been."""

import math
from dataclasses import dataclass, fields

import numpy as np

from simharness.core.arrays import Array, as_positive, grown
from simharness.core.errors import InputError
from simharness.core.jit import inner, int64, kernel
from simharness.core.lanes import lowest
from simharness.mappers.cells.growth import GROWTH, enlarged
from simharness.mappers.cells.hashing import add_key, table_of
from simharness.mappers.octomap.columns import UNKNOWN, lower_column, marked_columns
from simharness.mappers.octomap.rays import BLOCK, Tile

UNITS = 4096  # log-odds are stored as int16 multiples of 1 / UNITS
MAX_BLOCKS = 160_000  # 1.3 GB
COLUMNS, VOLUME = BLOCK**2, BLOCK**3


@dataclass
class SensorModel:
    """Probabilities of occupancy: given a hit, given a miss, and the limits that let a cell change."""

    hit: float
    miss: float
    clamp_min: float
    clamp_max: float

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            low, high = (0.501, 0.999) if name in ("hit", "clamp_max") else (0.001, 0.499)
            setattr(self, name, as_positive(getattr(self, name), name))
            if not low <= getattr(self, name) <= high:
                raise InputError(
                    f"{name} must be a probability from {low} to {high}, not {getattr(self, name)}"
                )

    def log_odds(self) -> list[float]:
        """The log-odds of `hit`, `miss`, `clamp_min` and `clamp_max`, in that order."""
        return [math.log(p / (1 - p)) for p in (self.hit, self.miss, self.clamp_min, self.clamp_max)]


class LogOdds:
    """A sparse grid of log-odds. A cell is occupied from 0 up and free below 0, unless it is `UNKNOWN`."""

    def __init__(self) -> None:
        self._count, self._keys = 0, np.zeros(3, np.int64)
        self._table = table_of(self._keys, 1, 1)
        self._values = np.empty((0, BLOCK, BLOCK, BLOCK), np.int16)

    @property
    def keys(self) -> Array:
        """Each block's lowest cell divided by `BLOCK`, (B, 3) int64."""
        return self._keys.reshape(-1, 3)[1 : self._count + 1]

    @property
    def values(self) -> Array:
        """(B, BLOCK, BLOCK, BLOCK) int16, in the order of `keys`."""
        return self._values[: self._count]

    @property
    def memory_bytes(self) -> int:
        """The bytes that its arrays take, unused capacity included."""
        return self._values.nbytes + self._keys.nbytes + self._table.nbytes

    def rows(self, keys: Array) -> Array:
        """The rows in `values`, (N,), of the blocks with these distinct `keys`, (N, 3) int64.

        New blocks start unknown. Raises InputError, and adds none, if there would be more than `MAX_BLOCKS`.
        """
        if 3 * (capacity := self._count + len(keys) + 1) > len(self._keys):
            self._keys = grown(self._keys, 6 * capacity)
            self._table = table_of(self._keys, self._count + 1, 2 * capacity)
        rows, count = _claim(self._table, self._keys, self._count, np.ascontiguousarray(keys))
        try:
            self._reserve(count)
        except BaseException:  # forget the new keys, which have no values
            self._table = table_of(self._keys, self._count + 1, len(self._keys) // 3)
            raise
        self._values[self._count : count], self._count = UNKNOWN, count
        return rows

    def _reserve(self, count: int) -> None:
        if count > MAX_BLOCKS:
            raise InputError(
                f"the grid would pass its limit of {MAX_BLOCKS * VOLUME:,} cells: "
                "raise mapper.resolution or set mapper.max_range, and check that the scans are in metres"
            )
        if count > len(self._values):
            self._values = enlarged(self, "_values", max(count, int(GROWTH * len(self._values))))

    def update(self, tile: Tile, model: SensorModel) -> Array:
        """Apply the hits and misses of `tile` by the sensor `model`. This alters the tile's marks.

        Returns the cells that became occupied or ceased to be, (N, 3).
        """
        blocks, keys = _marked_blocks(tile)
        rows = np.empty(tile.marks.size // COLUMNS, np.int64)
        rows[blocks] = self.rows(keys)
        hit, miss, low, high = (round(value * UNITS) for value in model.log_odds())
        values, marks = self._values.reshape(-1), tile.marks.reshape(-1)
        flipped = _raise_hits(values, rows, marks, tile.hits, hit, high)
        flipped = np.concatenate([flipped, _lower_misses(values, rows, marks, blocks, miss, low)])
        return _cells_at(self.keys, flipped)

    def cells(self, occupied: bool) -> Array:
        """The occupied cells if `occupied` is true, and otherwise the free ones, (N, 3) int64."""
        parts = [np.empty((0, 3), np.int64)]
        for key, block in zip(self.keys, self.values, strict=True):
            parts.append(
                key * BLOCK + np.argwhere(block >= 0 if occupied else (block < 0) & (block != UNKNOWN))
            )
        return np.ascontiguousarray(np.concatenate(parts))


@kernel
def _claim(table: Array, known: Array, count: int, keys: Array) -> tuple[Array, int]:
    """The keys' rows in the values, and how many are then in use."""
    rows = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        rows[i] = add_key(table, known, count + 1, keys[i, 0], keys[i, 1], keys[i, 2]) - 1
        count += rows[i] == count
    return rows, count


@kernel
def _marked_blocks(tile: Tile) -> tuple[Array, Array]:
    """The blocks that hold any mark: their numbers in the tile, and their keys."""
    marks, (nx, ny, nz, _) = tile.marks, tile.marks.shape
    blocks, keys, count = np.empty(nx * ny * nz, np.int64), np.empty((nx * ny * nz, 3), np.int64), 0
    for block in range(len(blocks)):
        marked = 0
        for first in range(block * COLUMNS, (block + 1) * COLUMNS, 64):
            marked |= marked_columns(marks, first)
        if marked:
            for axis, place in enumerate((block // (ny * nz), block // nz % ny, block % nz)):
                keys[count, axis] = tile.corner[axis] // BLOCK + place
            blocks[count], count = block, count + 1
    return blocks[:count], keys[:count]


@kernel
def _raise_hits(values: Array, rows: Array, marks: Array, hits: Array, hit: int, high: int) -> Array:
    """Add `hit` to the cells that were hit, and unmark them, as a hit wins over a miss.

    Returns the places in `values` that became occupied.
    """
    flipped, count = np.empty(len(hits), np.int64), 0
    for number in hits:
        marks[number >> 4] &= ~(1 << (number & 15))
        flipped[count] = at = rows[number // VOLUME] * VOLUME + number % VOLUME
        old = int64(values[at])
        values[at] = new = min((0 if old == UNKNOWN else old) + hit, high)
        count += (old < 0) & (new >= 0)
    return flipped[:count]


@kernel
def _lower_misses(values: Array, rows: Array, marks: Array, blocks: Array, miss: int, low: int) -> Array:
    """Add `miss` to the marked cells, and return the places in `values` that ceased to be occupied."""
    flipped, count = np.empty(2 * VOLUME, np.int64), int64(0)
    for block in blocks:
        if count + VOLUME > len(flipped):
            flipped = np.concatenate((flipped, flipped))
        count = _lower_block(values, rows[block] * VOLUME, marks, block * COLUMNS, miss, low, flipped, count)
    return flipped[:count]


@inner
def _lower_block(
    values: Array, cell: int, marks: Array, column: int, miss: int, low: int, flipped: Array, count: int
) -> int:
    """The block begins at `values[cell]` and `marks[column]`. Adds to `flipped`, and returns its count."""
    for first in range(0, COLUMNS, 64):
        marked = marked_columns(marks, column + first)
        while marked:
            i = first + lowest(marked)
            freed = lower_column(values, cell + i * BLOCK, marks[np.uint64(column + i)], miss, low)
            while freed:
                flipped[count], count = cell + i * BLOCK + lowest(freed), count + 1
                freed &= freed - 1
            marked &= marked - 1
    return count


@kernel
def _cells_at(keys: Array, places: Array) -> Array:
    cells = np.empty((len(places), 3), np.int64)
    for i, at in enumerate(places):
        for axis, within in enumerate((at // COLUMNS, at // BLOCK, at)):
            cells[i, axis] = keys[at // VOLUME, axis] * BLOCK + within % BLOCK
    return cells
