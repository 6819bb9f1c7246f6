"""Occupancy as log-odds, in blocks that exist only where a ray has been."""

import math
from dataclasses import dataclass, fields

import numpy as np

from simharness.core.arrays import Array, as_positive, grown
from simharness.core.errors import InputError
from simharness.core.jit import inner, kernel, pointer
from simharness.mappers.octomap.rays import BLOCK, HIT

UNITS = 4096  # log-odds are stored as int16 multiples of 1 / UNITS
UNKNOWN = -32768
MAX_BLOCKS = 160_000  # 1.3 GB
BYTES_PER_KEY = 200  # a dictionary entry and its tuple of three integers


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
        return [math.log(p / (1 - p)) for p in (self.hit, self.miss, self.clamp_min, self.clamp_max)]


class LogOdds:
    """A cell is occupied from 0 up, free below, or `UNKNOWN`."""

    def __init__(self) -> None:
        self._rows: dict[tuple[int, ...], int] = {}
        self._values = np.empty((0, BLOCK, BLOCK, BLOCK), np.int16)

    @property
    def keys(self) -> Array:
        """Each block's lowest cell over `BLOCK`, (B, 3) int64."""
        return np.array(list(self._rows), np.int64).reshape(-1, 3)

    @property
    def values(self) -> Array:
        """(B, BLOCK, BLOCK, BLOCK) int16, in the order of `keys`."""
        return self._values[: len(self._rows)]

    @property
    def memory_bytes(self) -> int:
        return self._values.nbytes + BYTES_PER_KEY * len(self._rows)

    def rows(self, keys: Array) -> Array:
        """Where distinct blocks are in `values`. New ones start unknown."""
        wanted = list(map(tuple, keys.tolist()))
        needed = len(self._rows) + sum(key not in self._rows for key in wanted)
        if needed > MAX_BLOCKS:
            raise InputError(
                f"the grid would pass its limit of {MAX_BLOCKS * BLOCK**3:,} cells: "
                "raise mapper.resolution or set mapper.max_range, and check that the scans are in metres"
            )
        self._values = grown(self._values, needed, UNKNOWN)
        return np.array([self._rows.setdefault(key, len(self._rows)) for key in wanted], np.int64)

    def update(self, corner: Array, marks: Array, model: SensorModel) -> Array:
        """Apply a tile of marks whose lowest cell is `corner`. Returns the cells whose occupancy flipped."""
        blocks = _marked_blocks(marks)
        rows = self.rows(corner // BLOCK + blocks)
        hit, miss, low, high = (round(value * UNITS) for value in model.log_odds())
        flipped = _update(self._values, rows, blocks, marks, (hit, miss, low, high))
        return corner + np.stack(np.unravel_index(flipped, marks.shape), axis=1)

    def cells(self, occupied: bool) -> Array:
        """The occupied cells, or the free ones: (N, 3) int64."""
        parts = [np.empty((0, 3), np.int64)]
        for key, block in zip(self.keys, self.values, strict=True):
            parts.append(
                key * BLOCK + np.argwhere(block >= 0 if occupied else (block < 0) & (block != UNKNOWN))
            )
        return np.ascontiguousarray(np.concatenate(parts))


@inner
def _row_start(marks: Array, x: int, y: int, z: int) -> int:
    return (x * marks.shape[1] + y) * marks.shape[2] + z


@inner
def _row_marked(marks: Array, start: int) -> bool:
    """Whether any of `BLOCK` marks is set, read eight at a time."""
    words = pointer(np.intp(marks.ctypes.data) + start, np.int64)
    return (words[0] | words[1]) != 0


@kernel
def _marked_blocks(marks: Array) -> Array:
    """The blocks of a tile that hold any mark, (B, 3)."""
    blocks, count = np.empty((marks.size // BLOCK**3, 3), np.int64), 0
    for i in range(marks.shape[0] // BLOCK):
        for j in range(marks.shape[1] // BLOCK):
            for k in range(marks.shape[2] // BLOCK):
                for row in range(BLOCK * BLOCK):
                    start = _row_start(marks, i * BLOCK + row // BLOCK, j * BLOCK + row % BLOCK, k * BLOCK)
                    if _row_marked(marks, start):
                        blocks[count, 0], blocks[count, 1], blocks[count, 2] = i, j, k
                        count += 1
                        break
    return blocks[:count]


@kernel
def _update(
    values: Array, rows: Array, blocks: Array, marks: Array, model: tuple[int, int, int, int]
) -> Array:
    """Returns the flat indices in `marks` of the cells that became, or ceased to be, occupied."""
    hit, miss, low, high = model
    flat_values, flat_marks = values.reshape(-1), marks.reshape(-1)
    flipped, count = np.empty(len(blocks) * BLOCK**3, np.int32), 0
    for n in range(len(blocks)):
        x, y, z = blocks[n, 0] * BLOCK, blocks[n, 1] * BLOCK, blocks[n, 2] * BLOCK
        for row in range(BLOCK * BLOCK):
            start = _row_start(marks, x + row // BLOCK, y + row % BLOCK, z)
            if not _row_marked(marks, start):
                continue
            for i in range(BLOCK):
                mark, at = (
                    flat_marks[np.uint64(start + i)],
                    np.uint64((rows[n] * BLOCK * BLOCK + row) * BLOCK + i),
                )
                if mark:
                    old = flat_values[at]
                    new = min(max((0 if old == UNKNOWN else old) + (hit if mark == HIT else miss), low), high)
                    flat_values[at] = new
                    if (old >= 0) != (new >= 0):
                        flipped[count] = start + i
                        count += 1
    return flipped[:count]
