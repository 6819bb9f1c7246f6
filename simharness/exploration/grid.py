"""What an explorer knows: a coarse occupancy grid, the information gain of a view, and travel times."""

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
MOST_CELLS = 600_000  # the most cells inside the bounds: larger bounds get larger cells
MARGIN = 3  # cells around the bounds
BLOCK = 4  # cells per side of the blocks that are skipped when out of view
RETURNS = 20_000  # about this many of a frame's returns are used
# A return adds HIT to a cell's evidence, up to MOST_EVIDENCE. A frame that sees through it takes 1 away.
HIT, MOST_EVIDENCE = 2, 4
CRUISE = 0.7  # the mean speed, as a share of the limit
_AROUND = np.indices((5, 5, 5)).reshape(3, -1).T - 2
_NEAR, _WIDE = (_AROUND[(_AROUND**2).sum(axis=1) <= squared] for squared in (3, 5))


class OccupancyGrid:
    """A coarse occupancy grid for choosing viewpoints.

    It is built from the frames alone, so it is the same whichever mapper the navigator has. Its cells are
    0.72 clearances wide, or wider if the bounds would hold more than 600,000 of them. All positions are in
    metres in the world frame.

    Args:
        bounds: The lower and upper corner of the box to explore, (2, 3) in metres.
        sensors: A description of each sensor on the vehicle.
        clearance: The distance that the vehicle's centre keeps from obstacles, in metres.
        v_max: The vehicle's speed limit, in m/s.
        yaw_rate_max: Its limit on the yaw rate, in rad/s.
        keep_out: Zones that may be looked into but not entered, as `Navigator` takes them.

    Attributes:
        cells: The state of each cell, (X, Y, Z): `UNKNOWN`, `FREE`, `OCCUPIED`, or `HIDDEN` if looking at it
            revealed nothing. The cells reach a little beyond the bounds.
        origin: The centre of the first cell, (3,) in metres.
        resolution: The side of a cell, in metres.
        speed: The mean speed that travel times assume, in m/s. It is 0.7 of `v_max`.

    Raises:
        InputError: The bounds, a limit or a zone is not valid.

    Example:
        grid = OccupancyGrid([[0, 0, 0], [20, 10, 3]], [camera])
        grid.integrate(scan)
        frontier = grid.centres(np.argwhere(grid.frontier()))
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
        """Convert cell indices to positions.

        Args:
            indices: The cells, (..., 3).

        Returns:
            Their centres, (..., 3) in metres.
        """
        return self.origin + indices * self.resolution

    def indices(self, points: ArrayLike) -> Array:
        """Convert positions to cell indices.

        Args:
            points: The positions, (N, 3) in metres.

        Returns:
            The cells that hold them, (N, 3). A point outside the bounds gets a cell just outside them.
        """
        nearest = np.rint((as_points(points) - self.origin) / self.resolution)
        return np.clip(nearest, MARGIN - 1, np.subtract(self.cells.shape, MARGIN)).astype(np.int64)

    def integrate(self, scan: Scan) -> None:
        """Add a frame. A cell with a return stays occupied until enough later rays have passed through it.

        Args:
            scan: A depth image or a point cloud, with its pose.
        """
        returns = (filters.thinned(scan, RETURNS).world_points - self.origin) / self.resolution
        if any(sensor.blank_sky for sensor in self.sensors):
            scan = filters.with_open_sky(scan)
        view = view_of(filters.with_beams_bridged(scan), self.origin, self.resolution)
        _integrate(self.cells, self._evidence, view, np.rint(returns).astype(np.int64), self.resolution)

    def add_vehicle(self, position: Array) -> None:
        """Mark the cells around the vehicle as free, unless they are occupied, since no sensor sees them.

        Args:
            position: The vehicle's position, (3,) in metres.
        """
        around = tuple((self.indices(position) + _NEAR).T)
        self.cells[around] = np.where(self.cells[around] == OCCUPIED, OCCUPIED, FREE)

    def frontier(self) -> Array:
        """Find the frontier: the free cells that share a face with an unknown one, both inside the bounds.

        Returns:
            Booleans in the shape of `cells`.
        """
        inside = (slice(MARGIN, -MARGIN),) * 3
        is_unknown = np.pad(self.cells[inside] == UNKNOWN, MARGIN)
        return np.pad((_dilated(is_unknown) & (self.cells == FREE))[inside], MARGIN)

    def gain(self, positions: ArrayLike, yaws: ArrayLike) -> Array:
        """Estimate the information gain of views, optimistically taking unknown space to hide nothing.

        Args:
            positions: The vehicle's position for each view, (N, 3) in metres.
            yaws: Its heading for each, (N,) in radians.

        Returns:
            The unknown volume in each view, (N,) in m³.
        """
        return self._cast(positions, yaws, self.rays, False) * self.resolution**3

    def hide(self, position: Array, yaw: float) -> None:
        """Mark what is still unknown in a view that has been taken as `HIDDEN`, so that it makes no frontier.

        Args:
            position: The vehicle's position for that view, (3,) in metres.
            yaw: Its heading, in radians.
        """
        self._cast(position, yaw, rays_of(self.sensors, density=7), True)

    def _cast(self, positions: ArrayLike, yaws: ArrayLike, rays: Array, hides: bool) -> Array:
        views = np.column_stack([(as_points(positions) - self.origin) / self.resolution, np.ravel(yaws)])
        return cast(self.cells, MARGIN, views, rays / [1, 1, 1, self.resolution, 1], hides)

    def has_room(self, points: ArrayLike, wide: bool = False) -> Array:
        """Test whether the vehicle could stop at some points.

        Args:
            points: The positions, (N, 3) in metres.
            wide: Whether all within two cells must be free. By default, all within one cell must be.

        Returns:
            Booleans, (N,). They are false outside the bounds, near a keep-out zone, and at places that have
            been given up.
        """
        cells, (_, width, height) = self.indices(points), self.cells.shape
        flat, offsets = (each @ [width * height, height, 1] for each in (cells, _WIDE if wide else _NEAR))
        is_free = (self.cells.ravel()[flat[:, None] + offsets] == FREE).all(axis=1)
        return np.asarray(is_free & self._is_allowed.ravel()[flat] & ~self._is_given_up.ravel()[flat])

    def give_up(self, centre: Array, radius: float, passing: bool = False) -> None:
        """Rule out a ball as a place to stop at, because the vehicle has failed to reach it.

        Args:
            centre: The ball's centre, (3,) in metres.
            radius: Its radius, in metres.
            passing: Whether to rule out paths through it as well.
        """
        span = math.ceil(radius / self.resolution)
        offsets = (np.indices((2 * span + 1,) * 3).reshape(3, -1).T - span) * self.resolution
        ball = tuple(self.indices(centre + offsets[np.linalg.norm(offsets, axis=1) <= radius]).T)
        self._is_given_up[ball] = True
        self._is_allowed[ball] &= not passing

    def start_from(self, position: Array) -> None:
        """Find the shortest paths from the vehicle, to which `travel_s` and `way_to` then refer.

        `Exploration` calls this before it asks an explorer to choose.

        Args:
            position: The vehicle's position, (3,) in metres.
        """
        self.add_vehicle(position)
        self._is_passable = (self.cells == FREE) & self._is_allowed & ~_dilated(self.cells == OCCUPIED)
        cell = np.clip(self.indices(position), MARGIN, np.subtract(self.cells.shape, MARGIN + 1))
        around = tuple((cell + _WIDE).T)  # it may stand on a floor, or have come near a wall
        self._is_passable[around] |= self.cells[around] == FREE
        self._is_passable[tuple((cell + _NEAR).T)] = True
        self._costs = travel.cost_to_come(self._is_passable, np.ravel_multi_index(cell.T, self.cells.shape))[
            0
        ]

    def travel_s(self, points: ArrayLike) -> Array:
        """Estimate the times of flight from the vehicle through free space.

        Args:
            points: The destinations, (N, 3) in metres.

        Returns:
            The times, (N,) in seconds. They are infinite where no path is known.
        """
        return self._seconds(self._costs[tuple(self.indices(points).T)])

    def travel_between_s(self, points: ArrayLike) -> Array:
        """Estimate the times of flight between points through free space.

        The path between two distant points leads through the others. Paths are found on cells twice as large,
        which no obstacle is thin enough to slip between.

        Args:
            points: The positions, (N, 3) in metres.

        Returns:
            The times, (N, N) in seconds. They are infinite where no path is known.
        """
        coarse = np.pad(self._is_passable, [(2, 2 + count % 2) for count in self.cells.shape])
        coarse = coarse[::2] | coarse[1::2]
        coarse = coarse[:, ::2] | coarse[:, 1::2]
        coarse = coarse[..., ::2] | coarse[..., 1::2]
        flat = np.ravel_multi_index(self.indices(points).T // 2 + 1, coarse.shape)
        sources, which = np.unique(flat, return_inverse=True)
        adjacent = 2 * self._seconds(travel.cost_to_come(coarse, sources)[1])
        return np.asarray(floyd_warshall(adjacent)[np.ix_(which, which)])

    def way_to(self, point: Array) -> Array:
        """Find the shortest path from the vehicle to a cell at or beside a point.

        Args:
            point: The destination, (3,) in metres.

        Returns:
            The path's points, (N, 3) in metres. There are none if no path is known.
        """
        around = np.clip(self.indices(point) + _WIDE, 1, np.subtract(self.cells.shape, 2))
        costs = self._costs[tuple(around.T)] + 3 * travel.UNIT * np.linalg.norm(_WIDE, axis=1)
        if costs.min() >= travel.UNREACHABLE:
            return np.empty((0, 3))
        return np.clip(self.centres(travel.backtrack(self._costs, around[costs.argmin()])), *self.bounds)

    def _seconds(self, costs: Array) -> Array:
        return np.where(
            costs < travel.UNREACHABLE, costs * (self.resolution / travel.UNIT / self.speed), np.inf
        )


def _dilated(mask: Array) -> Array:
    """Dilate a mask across the six faces. Rows wrap into each other, which affects only the outer layer."""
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
