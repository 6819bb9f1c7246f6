"""Which space a sensor has seen to be free. The harness keeps this itself, the same for every mapper."""

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_points, as_positive
from simharness.core.errors import InputError
from simharness.core.jit import inner, kernel
from simharness.core.scan import Scan
from simharness.core.view import View, in_sensor_frame, may_see_ball, project, view_of

BRICK = 8  # cells per side of the bricks that are skipped when out of view or already seen
MAX_CELLS = 500_000_000


class SeenSpace:
    """A grid over `bounds` whose cell `i` is centred on `origin + i × resolution`.

    A cell is seen once a ray has passed its centre. Centres lie on multiples of the resolution.
    """

    def __init__(self, bounds: ArrayLike, resolution: float = 0.1) -> None:
        self.bounds = as_bounds(bounds)
        self.resolution = as_positive(resolution, "resolution")
        first = np.floor(self.bounds[0] / resolution)
        bricks = (np.ceil(self.bounds[1] / resolution) - first) // BRICK + 1
        if np.prod(bricks * BRICK) > MAX_CELLS:
            size = " × ".join(f"{side:.0f}" for side in np.ptp(self.bounds, axis=0))
            raise InputError(
                f"flight bounds of {size} m need more than {MAX_CELLS:,} cells of {resolution} m: "
                "narrow env.bounds, or set env.units if the file is not in metres"
            )
        self.origin = first * resolution
        self.cells = np.zeros(bricks.astype(int) * BRICK, bool)
        self._seen_per_brick = np.zeros(bricks.astype(int), np.int16)
        self._gaps = np.zeros(np.roll(self.cells.shape, 1), np.uint8)
        self._stale = np.ones(bricks[:2].astype(int), bool)  # columns of bricks whose gaps are out of date

    def integrate(self, scan: Scan) -> None:
        view = view_of(scan, self.origin, self.resolution)
        reach = view.reach
        if view.pinhole:  # reach is along Z, and the image's corners are farther
            height, width = view.free.shape
            slopes = (abs(view.cx) + width) / view.fx, (abs(view.cy) + height) / view.fy
            reach *= float(np.linalg.norm([1, *slopes]))
        box = (scan.origin - self.origin + [[-reach], [reach]]) // (self.resolution * BRICK) + [[0], [1]]
        box = np.clip(box, 0, self._seen_per_brick.shape).astype(np.int64)
        _mark_visible(self.cells, self._seen_per_brick, self._stale, view, box, self.resolution)

    def add_ball(self, centre: Array, radius: float) -> None:
        """Mark space that is known to be free without a scan, such as where the vehicle is."""
        span = int(radius / self.resolution) + 1
        cells = self.indices(centre[None]) + np.indices((2 * span + 1,) * 3).reshape(3, -1).T - span
        near = np.linalg.norm(self.centres(cells) - centre, axis=1) <= radius
        self.add_cells(cells[near])

    def add_cells(self, indices: Array) -> None:
        """Mark those of the (N, 3) cells that are on the grid."""
        indices = indices[self._on_grid(indices)]
        self.cells[tuple(indices.T)] = True
        self._stale[tuple(indices[:, :2].T // BRICK)] = True

    def column_gaps(self) -> Array:
        """Per cell, how many cells up or down the nearest unseen one is, to 255. Indexed [z, x, y]."""
        _measure_gaps(self.cells, self._stale, self._gaps)
        return self._gaps

    def contains(self, points: ArrayLike) -> Array:
        """(N, 3) points to (N,) booleans."""
        cells = self.indices(as_points(points))
        seen = self._on_grid(cells)
        seen[seen] = self.cells[tuple(cells[seen].T)]
        return seen

    def indices(self, points: Array) -> Array:
        return np.rint((points - self.origin) / self.resolution).astype(np.int64)

    def centres(self, indices: Array) -> Array:
        return self.origin + indices * self.resolution

    def _on_grid(self, indices: Array) -> Array:
        return ((indices >= 0) & (indices < self.cells.shape)).all(axis=1)


@inner
def _mark_brick(cells: Array, view: View, x: int, y: int, z: int) -> int:
    """Returns how many of its cells are now seen. A camera's projection is stepped along each column."""
    free, m, count = view.free, view.to_sensor, 0
    height, width = free.shape
    fx, fy, cx, cy, dx, dy, dz = view.fx, view.fy, view.cx + 0.5, view.cy + 0.5, m[0, 2], m[1, 2], m[2, 2]
    for i in range(np.uint64(x), np.uint64(x + BRICK)):
        for j in range(np.uint64(y), np.uint64(y + BRICK)):
            a, b, c = in_sensor_frame(m, float(i), float(j), float(z))
            for step in range(BRICK):
                k = np.uint64(z + step)
                if cells[i, j, k]:
                    count += 1
                    continue
                if view.pinhole:
                    depth = c + step * dz
                    u, v = fx * (a + step * dx) / depth + cx, fy * (b + step * dy) / depth + cy
                    if not (depth > 1e-6 and 0 <= u < width and 0 <= v < height):
                        continue
                    row, column = int(v), int(u)
                else:
                    row, column, depth = project(view, float(i), float(j), float(k))
                if depth < free[np.uint64(row), np.uint64(column)]:
                    cells[i, j, k] = True
                    count += 1
    return count


@kernel
def _mark_visible(
    cells: Array, seen_per_brick: Array, stale: Array, view: View, box: Array, resolution: float
) -> None:
    middle, radius = (BRICK - 1) / 2, BRICK * resolution * 0.87
    for a in range(box[0, 0], box[1, 0]):
        for b in range(box[0, 1], box[1, 1]):
            for c in range(box[0, 2], box[1, 2]):
                x, y, z = a * BRICK, b * BRICK, c * BRICK
                if seen_per_brick[a, b, c] == BRICK**3:
                    continue
                if not may_see_ball(view, x + middle, y + middle, z + middle, radius):
                    continue
                count = _mark_brick(cells, view, x, y, z)
                stale[a, b] |= count != seen_per_brick[a, b, c]
                seen_per_brick[a, b, c] = count


@kernel
def _measure_gaps(cells: Array, stale: Array, gaps: Array) -> None:
    for a in range(stale.shape[0]):
        for b in range(stale.shape[1]):
            for i in range(a * BRICK, (a + stale[a, b]) * BRICK):
                for j in range(b * BRICK, (b + 1) * BRICK):
                    gap = 255
                    for k in range(cells.shape[2]):
                        gap = gaps[k, i, j] = min(gap + 1, 255) * cells[i, j, k]
                    for k in range(cells.shape[2] - 1, -1, -1):
                        gap = gaps[k, i, j] = min(gap + 1, gaps[k, i, j])
            stale[a, b] = False
