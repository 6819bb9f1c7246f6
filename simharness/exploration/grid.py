"""What an explorer knows: a coarse occupancy grid, what a view would add to it, and how far each place is."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import floyd_warshall

from simharness.core.arrays import Array, as_bounds, as_points, as_positive
from simharness.core.jit import kernel
from simharness.core.mission import KeepOut
from simharness.core.scan import Scan
from simharness.core.view import View, may_see_ball, project, view_of
from simharness.exploration import travel
from simharness.exploration.rays import FREE, HIDDEN, OCCUPIED, UNKNOWN, cast, rays_of
from simharness.navigation import SensorFacts
from simharness.navigation.belief import filters

CELL_CLEARANCES = 0.72  # three free cells in a row are then a gap that the vehicle fits
MOST_CELLS = 600_000  # inside the bounds. Larger bounds get larger cells
MARGIN = 3  # cells around the bounds
BLOCK = 4  # cells per side of the blocks that are skipped when out of view
RETURNS = 20_000  # of a frame, at most
HIT, MOST_EVIDENCE = 2, 4  # a ray that passes through takes 1 away
CRUISE = 0.7  # of the speed limit, on average
_AROUND = np.indices((5, 5, 5)).reshape(3, -1).T - 2
_NEAR, _WIDE = (_AROUND[(_AROUND**2).sum(axis=1) <= squared] for squared in (3, 5))


class OccupancyGrid:
    """It is made from the frames alone, so it is the same whichever mapper the navigator has.

    Args:
        bounds: The box to explore, (2, 3) in metres.
        sensors: What is on the vehicle.
        clearance: Metres that the vehicle's centre keeps from obstacles.
        v_max: Its speed limit, in m/s.
        yaw_rate_max: Its limit of turning, in rad/s.
        keep_out: Zones that may be looked into but not entered.

    Attributes:
        cells: The state of each: UNKNOWN, FREE, OCCUPIED, or HIDDEN if looking at it showed nothing. They
            reach a little beyond the bounds.
        origin: The centre of the first cell, (3,) in metres.
        resolution: The side of a cell, in metres.
    """

    UNKNOWN, FREE, OCCUPIED, HIDDEN = UNKNOWN, FREE, OCCUPIED, HIDDEN

    def __init__(
        self,
        bounds: ArrayLike,
        sensors: Sequence[SensorFacts],
        clearance: float = 0.35,
        v_max: float = 4.0,
        yaw_rate_max: float = 2.5,
        keep_out: object = (),
    ) -> None:
        self.bounds, self.sensors = as_bounds(bounds), tuple(sensors)
        self.speed = CRUISE * as_positive(v_max, "v_max")
        self.yaw_rate = as_positive(yaw_rate_max, "yaw_rate_max")
        size = np.ptp(self.bounds, axis=0)
        self.resolution = CELL_CLEARANCES * as_positive(clearance, "clearance")
        while np.prod(counts := np.maximum(np.rint(size / self.resolution), 1).astype(int)) > MOST_CELLS:
            self.resolution *= 1.02
        self.cells = np.zeros(counts + 2 * MARGIN, np.uint8)
        self.origin = self.bounds.mean(axis=0) - (np.array(self.cells.shape) - 1) / 2 * self.resolution
        self._evidence = np.zeros_like(self.cells)
        self._is_allowed = np.pad(np.ones(counts, bool), MARGIN)
        if zones := KeepOut(keep_out):
            inside = self.centres(np.argwhere(self._is_allowed))
            self._is_allowed[self._is_allowed] = zones.distance(inside) > clearance + self.resolution / 2
        self._is_given_up = np.zeros_like(self._is_allowed)
        self.rays = rays_of(sensors)
        self.start_from(self.bounds.mean(axis=0))
        self.cells[:] = UNKNOWN

    def centres(self, indices: Array) -> Array:
        """The centres in metres of cells with these (..., 3) indices."""
        return self.origin + indices * self.resolution

    def indices(self, points: ArrayLike) -> Array:
        """The (N, 3) cells of (N, 3) points. One that is out of bounds gets a cell just outside them."""
        nearest = np.rint((as_points(points) - self.origin) / self.resolution)
        return np.clip(nearest, MARGIN - 1, np.subtract(self.cells.shape, MARGIN)).astype(np.int64)

    def integrate(self, scan: Scan) -> None:
        """Add a frame. A cell with a return is occupied until later rays have passed through it."""
        returns = (filters.thinned(scan, RETURNS).world_points - self.origin) / self.resolution
        if any(sensor.blank_sky for sensor in self.sensors):
            scan = filters.with_open_sky(scan)
        view = view_of(filters.with_beams_bridged(scan), self.origin, self.resolution)
        _integrate(self.cells, self._evidence, view, np.rint(returns).astype(np.int64), self.resolution)

    def add_vehicle(self, position: Array) -> None:
        """No sensor sees the space that the vehicle fills at a (3,) position, but it is free."""
        around = tuple((self.indices(position) + _NEAR).T)
        self.cells[around] = np.where(self.cells[around] == OCCUPIED, OCCUPIED, FREE)

    def frontier(self) -> Array:
        """Whether each cell is free and shares a face with an unknown one, both being inside the bounds."""
        inside = (slice(MARGIN, -MARGIN),) * 3
        is_unknown = np.pad(self.cells[inside] == UNKNOWN, MARGIN)
        return np.pad((_dilated(is_unknown) & (self.cells == FREE))[inside], MARGIN)

    def gain(self, positions: ArrayLike, yaws: ArrayLike) -> Array:
        """The unknown m³ in view from each of (N, 3) positions and (N,) yaws, if all of it is free, (N,)."""
        return self._cast(positions, yaws, self.rays, False) * self.resolution**3

    def hide(self, position: Array, yaw: float) -> None:
        """This view has been taken, so what is still unknown in it cannot be seen and is no frontier."""
        self._cast(position, yaw, rays_of(self.sensors, density=7), True)

    def _cast(self, positions: ArrayLike, yaws: ArrayLike, rays: Array, hides: bool) -> Array:
        views = np.column_stack([(as_points(positions) - self.origin) / self.resolution, np.ravel(yaws)])
        return cast(self.cells, MARGIN, views, rays / [1, 1, 1, self.resolution, 1], hides)

    def has_room(self, points: ArrayLike, wide: bool = False) -> Array:
        """Which of (N, 3) points are places to stop at, (N,): all within a cell, or two if `wide`, is free.

        Places that the vehicle has failed to reach are not.
        """
        cells, (_, width, height) = self.indices(points), self.cells.shape
        flat, offsets = (each @ [width * height, height, 1] for each in (cells, _WIDE if wide else _NEAR))
        is_free = (self.cells.ravel()[flat[:, None] + offsets] == FREE).all(axis=1)
        return np.asarray(is_free & self._is_allowed.ravel()[flat] & ~self._is_given_up.ravel()[flat])

    def give_up(self, centre: Array, radius: float, passing: bool = False) -> None:
        """Stop no more within `radius` metres of a (3,) point; with `passing`, nor plan a way through."""
        span = math.ceil(radius / self.resolution)
        offsets = (np.indices((2 * span + 1,) * 3).reshape(3, -1).T - span) * self.resolution
        ball = tuple(self.indices(centre + offsets[np.linalg.norm(offsets, axis=1) <= radius]).T)
        self._is_given_up[ball] = True
        self._is_allowed[ball] &= not passing

    def start_from(self, position: Array) -> None:
        """Find the ways from the vehicle's (3,) position, to which `travel_s` and `way_to` then refer."""
        self.add_vehicle(position)
        self._is_passable = (self.cells == FREE) & self._is_allowed & ~_dilated(self.cells == OCCUPIED)
        cell = np.clip(self.indices(position), MARGIN, np.subtract(self.cells.shape, MARGIN + 1))
        around = tuple((cell + _WIDE).T)  # it may stand on a floor, or have come near a wall
        self._is_passable[around] |= self.cells[around] == FREE
        self._is_passable[tuple((cell + _NEAR).T)] = True
        self._costs = travel.spread(self._is_passable, np.ravel_multi_index(cell.T, self.cells.shape))[0]

    def travel_s(self, points: ArrayLike) -> Array:
        """Seconds from the vehicle through free space to each of (N, 3) points, (N,); or infinity."""
        return self._seconds(self._costs[tuple(self.indices(points).T)])

    def travel_between_s(self, points: ArrayLike) -> Array:
        """The same between (N, 3) points, (N, N). A way between distant ones leads through the others.

        It is measured on cells twice as large, which no obstacle is thin enough to slip between.
        """
        coarse = np.pad(self._is_passable, [(2, 2 + count % 2) for count in self.cells.shape])
        coarse = coarse[::2] | coarse[1::2]
        coarse = coarse[:, ::2] | coarse[:, 1::2]
        coarse = coarse[..., ::2] | coarse[..., 1::2]
        flat = np.ravel_multi_index(self.indices(points).T // 2 + 1, coarse.shape)
        sources, which = np.unique(flat, return_inverse=True)
        adjacent = 2 * self._seconds(travel.spread(coarse, sources)[1])
        return np.asarray(floyd_warshall(adjacent)[np.ix_(which, which)])

    def way_to(self, point: Array) -> Array:
        """(N, 3) points from the vehicle to beside a (3,) point. There are none if no way is known."""
        around = np.clip(self.indices(point) + _WIDE, 1, np.subtract(self.cells.shape, 2))
        costs = self._costs[tuple(around.T)] + 3 * travel.UNIT * np.linalg.norm(_WIDE, axis=1)
        if costs.min() >= travel.NO_WAY:
            return np.empty((0, 3))
        return np.clip(self.centres(travel.descend(self._costs, around[costs.argmin()])), *self.bounds)

    def _seconds(self, costs: Array) -> Array:
        return np.where(costs < travel.NO_WAY, costs * (self.resolution / travel.UNIT / self.speed), np.inf)


def _dilated(mask: Array) -> Array:
    """By the six faces. Rows wrap into each other, which touches only the grid's outer layer."""
    flat, (_, width, height) = mask.ravel(), mask.shape
    grown = flat.copy()
    for stride in (1, height, width * height):
        grown[stride:] |= flat[:-stride]
        grown[:-stride] |= flat[stride:]
    return grown.reshape(mask.shape)


@kernel
def _integrate(cells: Array, evidence: Array, view: View, returns: Array, resolution: float) -> None:
    size, is_hit = cells.shape, np.zeros(cells.shape, np.bool_)
    for n in range(len(returns)):
        x, y, z = returns[n, 0], returns[n, 1], returns[n, 2]
        if 0 <= x < size[0] and 0 <= y < size[1] and 0 <= z < size[2] and not is_hit[x, y, z]:
            is_hit[x, y, z], cells[x, y, z] = True, OCCUPIED
            evidence[x, y, z] = min(evidence[x, y, z] + HIT, MOST_EVIDENCE)
    middle = (BLOCK - 1) / 2
    for a in range(0, size[0], BLOCK):
        for b in range(0, size[1], BLOCK):
            for c in range(0, size[2], BLOCK):
                if not may_see_ball(view, a + middle, b + middle, c + middle, 0.87 * BLOCK * resolution):
                    continue
                for x in range(a, min(a + BLOCK, size[0])):
                    for y in range(b, min(b + BLOCK, size[1])):
                        for z in range(c, min(c + BLOCK, size[2])):
                            if cells[x, y, z] == FREE or is_hit[x, y, z]:
                                continue
                            row, column, depth = project(view, float(x), float(y), float(z))
                            beyond = resolution * (evidence[x, y, z] > 0)
                            if row >= 0 and depth + beyond < view.free[row, column]:
                                evidence[x, y, z] -= evidence[x, y, z] > 0
                                cells[x, y, z] = OCCUPIED if evidence[x, y, z] else FREE
