"""What a planner is given: the map, the flight bounds, and the rule about unseen space."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points
from simharness.core.field import Field
from simharness.core.handle import FieldHandle
from simharness.core.jit import call_field, field_function, inner, int64, kernel, pointer
from simharness.core.seen import SeenSpace

SEARCH_CELLS = 40  # unseen space is reported as no farther than this
RELIEF_REACH_M = 0.8
NEARBY_M = 1.6

# The context: int64 words, then float64 ones, then three for each place.
MAP, MAP_CONTEXT, GAPS, NX, NY, NZ, PLACES = range(7)
ORIGIN, CELL, ALLOWANCE, RELIEF_AT, RELIEF, FIRST_PLACE = 7, 10, 11, 12, 15, 16


class Airspace(Field):
    """The map's distance, lowered near unseen space so that a corridor keeps the whole vehicle out of it.

    Obstacles are owed the clearance, and unseen space only the vehicle's `radius` and half a cell. With
    `only_near`, just the unseen space around those places is blocked. `relief` is a point and the metres
    added to distances there, fading with range: it lets a vehicle leave a spot that has become too tight.
    """

    def __init__(
        self,
        mapper: Field,
        bounds: Array,
        clearance: float,
        seen: SeenSpace | None,
        radius: float = 0.2,
        only_near: Sequence[Array] | None = None,
        relief: tuple[Array, float] | None = None,
    ) -> None:
        self.bounds = bounds
        self._mapper, self._only_near = mapper, only_near
        self._seen = None if only_near is not None and not len(only_near) else seen
        self._allowance = max(clearance - radius - seen.resolution / 2, 0.0) if seen else 0.0
        self._relief = relief or (np.zeros(3), 0.0)
        if self._seen is not None:
            self._seen.column_gaps()  # now, so that no planner's timing includes it

    def distance(self, points: ArrayLike) -> Array:
        points = as_points(points)
        return _restrict(points, self._mapper.distance(points), self._context(FieldHandle(0, 0)))

    @contextmanager
    def compiled(self, resolution: float = 0.1) -> Iterator[FieldHandle]:
        with self._mapper.compiled(resolution) as handle:
            context = self._context(handle)
            yield FieldHandle(_distance(), context.ctypes.data)

    def _context(self, mapper: FieldHandle) -> Array:
        places = [] if self._only_near is None else self._only_near
        grid, geometry = [0, 0, 0, 0], [0.0, 0.0, 0.0, 1.0]
        if self._seen is not None:
            grid = [self._seen.column_gaps().ctypes.data, *self._seen.cells.shape]
            geometry = [*self._seen.origin, self._seen.resolution]
        reals = [*geometry, self._allowance, *self._relief[0], self._relief[1], *np.ravel(places)]
        return np.concatenate([[*mapper, *grid, len(places)], np.array(reals, np.float64).view(np.int64)])


@inner
def _to_unseen(context: int, x: float, y: float, z: float, limit: float) -> float:
    """In cells: the distance to the nearest unseen centre, or `limit`. Rows are tried outwards."""
    words = pointer(context, np.int64)
    gaps, nx, ny, nz = pointer(words[GAPS], np.uint8), words[NX], words[NY], words[NZ]
    if not (0 <= x <= nx - 1 and 0 <= y <= ny - 1 and 0 <= z < nz - 1):
        return 0.0
    layer, middle, best = int(z), round(x), np.float32(limit * limit)
    below, above = np.float32(z - layer), np.float32(layer + 1 - z)
    for turn in range(2 * SEARCH_CELLS + 2):
        outwards = (turn + 1) >> 1
        if max(outwards - 0.5, 0.0) ** 2 >= best:
            break
        i = middle + (outwards if turn & 1 else -outwards)
        across = np.float32((i - x) ** 2)
        if not 0 <= i < nx or across >= best:
            continue
        span = math.sqrt(best - across)
        first = max(math.ceil(y - span), 0)
        row, offset = (layer * nx + i) * ny + first, np.float32(first - y)
        for j in range(min(int(y + span) + 1, ny) - first):
            up = min(np.float32(gaps[row + j]) + below, np.float32(gaps[row + nx * ny + j]) + above)
            along = offset + np.float32(j)
            best = min(best, across + along * along + up * up)
    return math.sqrt(best)


@inner
def _apart(reals: Array, at: int, x: float, y: float, z: float) -> float:
    return math.sqrt((x - reals[at]) ** 2 + (y - reals[at + 1]) ** 2 + (z - reals[at + 2]) ** 2)


@inner
def _restricted(context: int, x: float, y: float, z: float, distance: float) -> float:
    words, reals = pointer(context, np.int64), pointer(context, np.float64)
    cell, room = reals[CELL], distance - reals[ALLOWANCE]
    to_places = np.inf if words[PLACES] else 0.0
    for place in range(words[PLACES]):
        to_places = min(to_places, _apart(reals, FIRST_PLACE + 3 * place, x, y, z) - NEARBY_M)
    if words[GAPS] and room > max(to_places, 0.0):
        i, j, k = (x - reals[ORIGIN]) / cell, (y - reals[ORIGIN + 1]) / cell, (z - reals[ORIGIN + 2]) / cell
        unseen = cell * _to_unseen(context, i, j, k, min(room / cell, float(SEARCH_CELLS)))
        distance = min(distance, max(unseen, to_places) + reals[ALLOWANCE])
    return distance + reals[RELIEF] * max(1 - _apart(reals, RELIEF_AT, x, y, z) / RELIEF_REACH_M, 0.0)


@field_function
def _distance(x: float, y: float, z: float, context: int) -> float:
    words = pointer(context, np.int64)
    return _restricted(context, x, y, z, call_field(words[MAP], words[MAP_CONTEXT], x, y, z))


@kernel
def _restrict(points: Array, distances: Array, context: Array) -> Array:
    restricted, address = np.empty(len(points)), int64(context.ctypes.data)
    for n in range(len(points)):
        restricted[n] = _restricted(address, points[n, 0], points[n, 1], points[n, 2], distances[n])
    return restricted
