"""The distance field that a planner is given: the map, the flight bounds, and the rule about unseen space.

Two kinds of shape modify the map. A region is a volume inside which unseen space counts as occupied. A solid
is an obstacle whether or not it has been seen. Each shape is a list of numbers that begins with its type. All
positions are in metres in the map's frame.
"""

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
WIDTH = 9  # the length of a shape's row in the table that compiled code reads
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
    """Return the region within `radius` metres of the (3,) point `centre`."""
    return [BALL, *centre, radius]


def cones(apex: Array, reach: float, up: float, down: float) -> list[float]:
    """Return the region that is too steep to be seen from a point: one cone above it and one below.

    Args:
        apex: The point, (3,) in metres.
        reach: How far the region extends from the apex, in metres.
        up: The elevation above which the upper cone lies, in radians.
        down: The elevation below which the lower cone lies, in radians. It is negative below the horizontal.
    """
    return [CONES, *apex, reach, math.sin(up), math.sin(down)]


def plane(point: Array, reach: float, normal: Array, extension: float) -> list[float]:
    """Return the region in which a mapped wall or floor probably continues.

    Args:
        point: A point on the plane, (3,) in metres.
        reach: How far the region extends from that point, in metres.
        normal: The plane's unit normal, (3,).
        extension: How far the region extends from the nearest mapped surface, in metres.
    """
    return [PLANE, *point, reach, *normal, extension]


def swept(begins: Array, ends: Array, radius: float, height: float) -> list[float]:
    """Return a solid: the volume swept by an upright capsule whose centre moves along a line.

    Args:
        begins: The first position of the centre, (3,) in metres.
        ends: Its last position, (3,) in metres.
        radius: The capsule's radius, in metres.
        height: The length of its axis, in metres.
    """
    return [SWEPT, *begins, *ends, radius, height]


def virtual_ceiling(centre: Array, radius: float) -> list[float]:
    """Return a solid: all that lies above a level disc of `radius` metres around the (3,) `centre`."""
    return [ZONE, *centre[:2], centre[2] + TALL_M, radius, 0.0, 0.0, TALL_M]


def zones(keep_out: KeepOut) -> Shapes:
    """Return one solid for each of the zones in `keep_out`."""
    return [[ZONE, *row] for row in keep_out.rows.tolist()]


class Relaxation(NamedTuple):
    """A clearance relaxation, which lets a vehicle leave a place where it is already too near something.

    Distances are increased in full within one clearance of `centre`, and not at all beyond three.
    """

    centre: Array
    """The middle of the relaxation, (3,) in metres."""
    mapped: float = 0.0
    """Metres added to the distance to mapped obstacles."""
    unseen: float = 0.0
    """Metres added to the distance to unseen space."""


class Airspace(Field):
    """The map's distance, lowered near unseen space so that a corridor keeps the whole vehicle out of it.

    A planner that keeps `clearance` in this field stays that far from obstacles, but only the vehicle's
    radius and half a cell from unseen space.

    Args:
        mapper: The map, or any other distance field.
        bounds: The lower and upper corner of the box for the vehicle's centre, (2, 3) in metres.
        clearance: The distance that the planner will keep, in metres.
        seen: The space that has been seen to be free. With None, unseen space is free.
        radius: The vehicle's radius, in metres.
        margin: Metres by which both mapped obstacles and unseen space are inflated.
        relaxation: A place where the clearance is relaxed.
        regions: If this is given, only the unseen space inside these shapes counts as occupied.
        solids: Shapes that count as obstacles.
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
        """Return the distance in metres, (N,), at each of the (N, 3) `points`, capped at `at_most`.

        A small cap saves most of the search for unseen space.
        """
        points = as_points(points)
        return _restrict(points, self._mapper.distance(points), self._context(FieldHandle(0, 0)), at_most)

    def to_unseen(self, points: ArrayLike) -> Array:
        """Return the distance in metres, (N,), at the (N, 3) `points` as if the map were empty.

        Only unseen space and the solids count.
        """
        points = as_points(points)
        return _restrict(points, np.full(len(points), np.inf), self._context(FieldHandle(0, 0)), math.inf)

    @contextmanager
    def compiled(self, resolution: float = 0.1) -> Iterator[FieldHandle]:
        """Yield a handle by which compiled planners call this field, valid inside the `with` block.

        A mapper that has no compiled form is sampled on a lattice of `resolution` metres.
        """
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
    """Return a lower bound on the distance to the nearest region. `mapped` is the map's distance there."""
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
    """Return the distance to the centre of the nearest unseen cell, or `limit` if that is less.

    All lengths are in cells. Rows of the grid are searched outwards from the point.
    """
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
