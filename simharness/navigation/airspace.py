"""What a planner is given: the map, the flight bounds, and the rule about unseen space."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points
from simharness.core.context import layout, pack, unpack
from simharness.core.field import Field
from simharness.core.handle import FieldHandle
from simharness.core.jit import call_field, field_function, inner, int64, kernel, pointer
from simharness.core.seen import SeenSpace

SEARCH_CELLS = 40  # unseen space is reported as no farther than this
RELIEF_REACH_M = 0.8
NEARBY_M = 1.6

AIRSPACE = layout(
    map=int,
    map_context=int,
    gaps=int,  # `SeenSpace.column_gaps`, or 0 if unseen space is free
    shape=(int, 3),
    origin=(float, 3),
    cell=float,
    allowance=float,
    relief_at=(float, 3),
    relief=float,
    places=int,
    place_count=int,
)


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
        self._mapper = mapper
        self._places = np.array([] if only_near is None else only_near, np.float64)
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
        seen = self._seen
        return pack(
            AIRSPACE,
            map=mapper.function,
            map_context=mapper.context,
            gaps=seen.column_gaps().ctypes.data if seen else 0,
            shape=seen.cells.shape if seen else 0,
            origin=seen.origin if seen else 0.0,
            cell=seen.resolution if seen else 1.0,
            allowance=self._allowance,
            relief_at=self._relief[0],
            relief=self._relief[1],
            places=self._places.ctypes.data,
            place_count=len(self._places),
        )


@inner
def _to_unseen(context: int, x: float, y: float, z: float, limit: float) -> float:
    """In cells: the distance to the nearest unseen centre, or `limit`. Rows are tried outwards."""
    space = unpack(context, AIRSPACE)
    gaps, nx, ny, nz = pointer(space.gaps, np.uint8), space.shape[0], space.shape[1], space.shape[2]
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
def _apart(x: float, y: float, z: float, a: float, b: float, c: float) -> float:
    return math.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2)


@inner
def _to_places(context: int, x: float, y: float, z: float) -> float:
    """Metres to where unseen space counts as blocked; 0 if it does everywhere."""
    space = unpack(context, AIRSPACE)
    places, least = pointer(space.places, np.float64), np.inf if space.place_count else 0.0
    for at in range(0, 3 * space.place_count, 3):
        least = min(least, _apart(x, y, z, places[at], places[at + 1], places[at + 2]) - NEARBY_M)
    return least


@inner
def _restricted(context: int, x: float, y: float, z: float, distance: float) -> float:
    space = unpack(context, AIRSPACE)
    cell, room, to_places = space.cell, distance - space.allowance, _to_places(context, x, y, z)
    if space.gaps and room > max(to_places, 0.0):
        i, j, k = (x - space.origin[0]) / cell, (y - space.origin[1]) / cell, (z - space.origin[2]) / cell
        unseen = cell * _to_unseen(context, i, j, k, min(room / cell, float(SEARCH_CELLS)))
        distance = min(distance, max(unseen, to_places) + space.allowance)
    to_relief = _apart(x, y, z, space.relief_at[0], space.relief_at[1], space.relief_at[2])
    return distance + space.relief * max(1 - to_relief / RELIEF_REACH_M, 0.0)


@field_function
def _distance(x: float, y: float, z: float, context: int) -> float:
    space = unpack(context, AIRSPACE)
    return _restricted(context, x, y, z, call_field(space.map, space.map_context, x, y, z))


@kernel
def _restrict(points: Array, distances: Array, context: Array) -> Array:
    restricted, address = np.empty(len(points)), int64(context.ctypes.data)
    for n in range(len(points)):
        restricted[n] = _restricted(address, points[n, 0], points[n, 1], points[n, 2], distances[n])
    return restricted
