"""What a planner is given: the map, the flight bounds, and the rule about unseen space."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points
from simharness.core.context import layout, pack, unpack
from simharness.core.field import Field
from simharness.core.handle import FieldHandle
from simharness.core.jit import call_field, field_function, inner, int64, kernel, pointer
from simharness.core.mission import TALL_M, KeepOut
from simharness.core.seen import SeenSpace

SEARCH_CELLS = 40  # unseen space is reported as no farther than this
RELAXED_WITHIN, RELAXED_UNTIL = 1.0, 3.0  # in clearances from the centre of a relaxation
WIDTH = 9  # of a shape, as a row of the table that compiled code reads
BALL, CONES, PLANE, SWEPT, ZONE = range(5)

Shapes = list[list[float]]

AIRSPACE = layout(
    map=int,
    map_context=int,
    gaps=int,  # `SeenSpace.column_gaps`, or 0 if unseen space is free
    shape=(int, 3),
    origin=(float, 3),
    cell=float,
    clearance=float,
    allowance=float,
    margin=float,
    relaxed_at=(float, 3),
    relaxation=(float, 2),
    regions=int,
    region_count=int,  # or -1 for everywhere
    solids=int,
    solid_count=int,
)


def ball(centre: Array, radius: float) -> list[float]:
    """A region, in metres."""
    return [BALL, *centre, radius]


def cones(apex: Array, reach: float, up: float, down: float) -> list[float]:
    """The region within `reach` metres of `apex` that is steeper than these elevations, in radians."""
    return [CONES, *apex, reach, math.sin(up), math.sin(down)]


def plane(point: Array, reach: float, normal: Array, extension: float) -> list[float]:
    """The region of a plane within `reach` metres of `point`, and within `extension` of something mapped."""
    return [PLANE, *point, reach, *normal, extension]


def swept(begins: Array, ends: Array, radius: float, height: float) -> list[float]:
    """A solid: the volume swept by an upright capsule whose centre moves along a line."""
    return [SWEPT, *begins, *ends, radius, height]


def lid(centre: Array, radius: float) -> list[float]:
    """A solid: all that lies above a level disc."""
    return [ZONE, *centre[:2], centre[2] + TALL_M, radius, 0.0, 0.0, TALL_M]


def zones(keep_out: KeepOut) -> Shapes:
    """Solids: one for each zone."""
    return [[ZONE, *row] for row in keep_out.rows.tolist()]


class Relaxation(NamedTuple):
    """Metres added to distances around a point, so that a vehicle can leave a spot that is too tight."""

    centre: Array
    mapped: float = 0.0
    unseen: float = 0.0


class Airspace(Field):
    """The map's distance, lowered near unseen space so that a corridor keeps the whole vehicle out of it.

    Obstacles are owed the clearance, and unseen space only the vehicle's `radius` and half a cell; both are
    owed the `margin` too. With `regions`, only the unseen space in them is blocked. `solids` are obstacles.
    """

    def __init__(
        self,
        mapper: Field,
        bounds: Array,
        clearance: float,
        seen: SeenSpace | None,
        radius: float = 0.2,
        *,
        margin: float = 0.0,
        relaxation: Relaxation | None = None,
        regions: Shapes | None = None,
        solids: Shapes | None = None,
    ) -> None:
        self.bounds = bounds
        self._mapper, self._clearance, self._margin = mapper, clearance, margin
        self._regions, self._solids = _table(regions or []), _table(solids or [])
        self._region_count = -1 if regions is None else len(regions)
        self._seen = seen if self._region_count else None
        self._allowance = max(clearance - radius - seen.resolution / 2, 0.0) if seen else 0.0
        self._relaxation = relaxation or Relaxation(np.zeros(3))
        if self._seen is not None:
            self._seen.column_gaps()  # now, so that no planner's timing includes it

    def distance(self, points: ArrayLike, at_most: float = math.inf) -> Array:
        """A small `at_most` saves most of the search for unseen space."""
        points = as_points(points)
        return _restrict(points, self._mapper.distance(points), self._context(FieldHandle(0, 0)), at_most)

    def to_unseen(self, points: ArrayLike) -> Array:
        """The distance as if nothing were mapped."""
        points = as_points(points)
        return _restrict(points, np.full(len(points), np.inf), self._context(FieldHandle(0, 0)), math.inf)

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
            clearance=self._clearance,
            allowance=self._allowance,
            margin=self._margin,
            relaxed_at=self._relaxation.centre,
            relaxation=self._relaxation[1:],
            regions=self._regions.ctypes.data,
            region_count=self._region_count,
            solids=self._solids.ctypes.data,
            solid_count=len(self._solids),
        )


def _table(rows: Shapes) -> Array:
    return np.array([row + [0.0] * (WIDTH - len(row)) for row in rows], np.float64).reshape(-1, WIDTH)


@inner
def _to_regions(address: int, count: int, x: float, y: float, z: float, mapped: float) -> float:
    """No more than the distance to the nearest region. `mapped` is the map's distance at the point."""
    shapes, least = pointer(address, np.float64), np.inf
    for at in range(0, WIDTH * count, WIDTH):
        a, b, c = x - shapes[at + 1], y - shapes[at + 2], z - shapes[at + 3]
        gap = math.sqrt(a * a + b * b + c * c) - shapes[at + 4]
        if gap >= least:
            continue
        if shapes[at] == PLANE:
            off = abs(a * shapes[at + 5] + b * shapes[at + 6] + c * shapes[at + 7])
            gap = max(gap, off, mapped - shapes[at + 8])
        elif shapes[at] == CONES:
            across, up, down = math.hypot(a, b), shapes[at + 5], shapes[at + 6]
            above = across * up - c * math.sqrt(1 - up * up)
            gap = max(gap, min(above, c * math.sqrt(1 - down * down) - across * down))
        least = min(least, gap)
    return least


@inner
def _to_solids(address: int, count: int, x: float, y: float, z: float) -> float:
    shapes, least = pointer(address, np.float64), np.inf
    for at in range(0, WIDTH * count, WIDTH):
        a, b, c = x - shapes[at + 1], y - shapes[at + 2], z - shapes[at + 3]
        if shapes[at] == ZONE:
            a, b = max(abs(a) - shapes[at + 5], 0.0), max(abs(b) - shapes[at + 6], 0.0)
            across, up = max(math.hypot(a, b) - shapes[at + 4], 0.0), max(abs(c) - shapes[at + 7], 0.0)
            least = min(least, math.hypot(across, up))
            continue
        u, v, w = (
            shapes[at + 4] - shapes[at + 1],
            shapes[at + 5] - shapes[at + 2],
            shapes[at + 6] - shapes[at + 3],
        )
        share = min(max((a * u + b * v) / (u * u + v * v + 1e-12), 0.0), 1.0)
        up = max(abs(c - w / 2) - abs(w) / 2 - shapes[at + 8] / 2, 0.0)
        least = min(least, math.sqrt((a - share * u) ** 2 + (b - share * v) ** 2 + up * up) - shapes[at + 7])
    return least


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
def _restricted(context: int, x: float, y: float, z: float, mapped: float, at_most: float) -> float:
    space = unpack(context, AIRSPACE)
    cell, distance, added = space.cell, mapped - space.margin, space.allowance - space.margin
    if space.relaxation[0] or space.relaxation[1]:
        a, b, c = x - space.relaxed_at[0], y - space.relaxed_at[1], z - space.relaxed_at[2]
        away = math.sqrt(a * a + b * b + c * c) / space.clearance
        share = min(max((RELAXED_UNTIL - away) / (RELAXED_UNTIL - RELAXED_WITHIN), 0.0), 1.0)
        distance, added = distance + share * space.relaxation[0], added + share * space.relaxation[1]
    distance = min(distance, at_most, _to_solids(space.solids, space.solid_count, x, y, z))
    if space.gaps:
        to_region = (
            0.0 if space.region_count < 0 else _to_regions(space.regions, space.region_count, x, y, z, mapped)
        )
        if distance - added > max(to_region, 0.0):
            i, j, k = x - space.origin[0], y - space.origin[1], z - space.origin[2]
            limit = min((distance - added) / cell, float(SEARCH_CELLS))
            unseen = cell * _to_unseen(context, i / cell, j / cell, k / cell, limit)
            distance = min(distance, max(unseen, to_region) + added)
    return distance


@field_function
def _distance(x: float, y: float, z: float, context: int) -> float:
    space = unpack(context, AIRSPACE)
    return _restricted(context, x, y, z, call_field(space.map, space.map_context, x, y, z), np.inf)


@kernel
def _restrict(points: Array, distances: Array, context: Array, at_most: float) -> Array:
    restricted, address = np.empty(len(points)), int64(context.ctypes.data)
    for n in range(len(points)):
        restricted[n] = _restricted(address, points[n, 0], points[n, 1], points[n, 2], distances[n], at_most)
    return restricted
