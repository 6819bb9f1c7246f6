"""Which space a sensor has seen to be free. The harness keeps this itself, the same for every mapper."""

import math

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_points, as_positive
from simharness.core.errors import InputError
from simharness.core.jit import inner, int64, kernel
from simharness.core.scan import Scan
from simharness.core.view import View, in_sensor_frame, may_see_ball, project, view_of

BRICK = 8  # cells per side of the bricks that are skipped when out of view or already seen
PATCH = 8  # pixels per side of the patches that tell whether a brick is hidden
MAX_CELLS = 500_000_000


class SeenSpace:
    """A voxel grid that records which space a sensor has observed to be free.

    A map gives a distance behind a wall too, so give the same scans to one of these to learn where the map
    can be trusted. A cell is seen once a ray has passed its centre. Cell `i` is centred on `origin + i ×
    resolution`, which is a multiple of the resolution.

    Args:
        bounds: The lower and upper corner of the space to keep track of, (2, 3) in metres.
        resolution: The side of a cell, in metres. The grid is limited to 500 million cells.

    Raises:
        InputError: If an argument is malformed, or the grid would be too large.

    Example:
        wall = Scan.from_depth(np.full((48, 64), 3.0), [[40, 0, 32], [0, 40, 24], [0, 0, 1]], np.eye(4))
        seen = SeenSpace(bounds=[[-5, -5, 0], [5, 5, 6]])
        seen.integrate(wall)
        seen.contains([[0, 0, 2], [0, 0, 4]])  # true in front of the wall, and false behind it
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
        self._unseen = np.full((*bricks.astype(int), 6), [0] * 3 + [BRICK] * 3, np.uint8)
        """Per brick, the corners of a box around its unseen cells; the upper is exclusive."""
        self._gaps = np.zeros(np.roll(self.cells.shape, 1), np.uint8)
        self._assumed = np.empty((0, 3), np.int64)
        self._stale = np.ones(bricks[:2].astype(int), bool)  # columns of bricks whose gaps are out of date

    def integrate(self, scan: Scan) -> None:
        """Mark the cells that one frame's rays passed through.

        Args:
            scan: The frame, from a depth camera or a point cloud.
        """
        view = view_of(scan, self.origin, self.resolution)
        reach = view.reach
        if view.pinhole:  # reach is along Z, and the image's corners are farther
            height, width = view.free.shape
            slopes = (abs(view.cx) + width) / view.fx, (abs(view.cy) + height) / view.fy
            reach *= float(np.linalg.norm([1, *slopes]))
        box = (scan.origin - self.origin + [[-reach], [reach]]) // (self.resolution * BRICK) + [[0], [1]]
        box = np.clip(box, 0, self._unseen.shape[:3]).astype(np.int64)
        _mark_visible(self.cells, self._unseen, self._stale, view, box, self.resolution)

    def add_ball(self, centre: Array, radius: float) -> None:
        """Mark a ball that is known to be free without a scan, such as the space that the vehicle is in.

        Args:
            centre: Its (3,) centre in the world frame, in metres.
            radius: Its radius, in metres.
        """
        self.add_cells(self.ball(centre, radius))

    def ball(self, centre: Array, radius: float) -> Array:
        """Find the cells whose centres lie in a ball.

        Args:
            centre: Its (3,) centre in the world frame, in metres.
            radius: Its radius, in metres.

        Returns:
            The cells' (N, 3) indices, including any that are off the grid.
        """
        span = int(radius / self.resolution) + 1
        cells = self.indices(centre[None]) + np.indices((2 * span + 1,) * 3).reshape(3, -1).T - span
        return cells[np.linalg.norm(self.centres(cells) - centre, axis=1) <= radius]

    def add_cells(self, indices: Array) -> None:
        """Mark cells as seen.

        Args:
            indices: Their (N, 3) indices. Those off the grid are ignored.
        """
        indices = indices[self._on_grid(indices)]
        self.cells[tuple(indices.T)] = True
        self._stale[tuple(indices[:, :2].T // BRICK)] = True

    def forget(self, indices: Array) -> None:
        """Make cells unseen again, until a later ray passes them.

        Args:
            indices: Their (N, 3) indices. Those off the grid are ignored.
        """
        indices = indices[self._on_grid(indices)]
        self.cells[tuple(indices.T)] = False
        self._unseen[tuple(indices.T // BRICK)] = [0] * 3 + [BRICK] * 3
        self._stale[tuple(indices[:, :2].T // BRICK)] = True

    def assume(self, indices: Array) -> None:
        """Let `column_gaps` count some cells as free, without marking them as seen.

        Args:
            indices: Their (N, 3) indices, which replace those of the previous call. Those off the grid are
                ignored.
        """
        indices = indices[self._on_grid(indices)]
        self._stale[tuple(np.vstack([self._assumed, indices])[:, :2].T // BRICK)] = True
        self._assumed = indices

    def column_gaps(self) -> Array:
        """Measure the vertical distance from each cell to unseen space.

        Returns:
            How many cells up or down the nearest unseen one is, capped at 255, indexed [z, x, y]. Later calls
            update this same array.
        """
        if self._stale.any():
            assumed = tuple(self._assumed.T)
            seen, self.cells[assumed] = self.cells[assumed], True
            _measure_gaps(self.cells, self._stale, self._gaps)
            self.cells[assumed] = seen
        return self._gaps

    def contains(self, points: ArrayLike) -> Array:
        """Tell which points have been seen to be free.

        Args:
            points: (N, 3) points in the world frame, in metres.

        Returns:
            (N,) booleans. A point off the grid has not been seen.

        Raises:
            InputError: If the points have the wrong shape, or are not finite.
        """
        cells = self.indices(as_points(points))
        seen = self._on_grid(cells)
        seen[seen] = self.cells[tuple(cells[seen].T)]
        return seen

    def indices(self, points: Array) -> Array:
        """Find the cells that hold some points.

        Args:
            points: (N, 3) points in the world frame, in metres.

        Returns:
            The cells' (N, 3) indices, which may be off the grid.
        """
        return np.rint((points - self.origin) / self.resolution).astype(np.int64)

    def centres(self, indices: Array) -> Array:
        """Find the centres of some cells.

        Args:
            indices: The cells' (N, 3) indices.

        Returns:
            (N, 3) points in the world frame, in metres.
        """
        return self.origin + indices * self.resolution

    def _on_grid(self, indices: Array) -> Array:
        return ((indices >= 0) & (indices < self.cells.shape)).all(axis=1)


@inner
def _mark_box(cells: Array, view: View, x: int, y: int, z: int, box: Array) -> bool:
    """Mark cells in a `box` of the brick at x, y, z, and shrink it to those still unseen. Says if any is new.

    A camera's projection is stepped along each column.
    """
    free, m, is_changed = view.free, view.to_sensor, False
    height, width = free.shape
    fx, fy, cx, cy, dx, dy, dz = view.fx, view.fy, view.cx + 0.5, view.cy + 0.5, m[0, 2], m[1, 2], m[2, 2]
    along_x = along_y = along_z = 0  # a bit for each layer that keeps an unseen cell
    for i in range(int64(box[0]), int64(box[3])):
        for j in range(int64(box[1]), int64(box[4])):
            a, b, c = in_sensor_frame(m, float(x + i), float(y + j), float(z))
            left = 0
            for k in range(int64(box[2]), int64(box[5])):
                at = np.uint64(x + i), np.uint64(y + j), np.uint64(z + k)
                if cells[at]:
                    continue
                if view.pinhole:
                    depth = c + k * dz
                    u, v = fx * (a + k * dx) / depth + cx, fy * (b + k * dy) / depth + cy
                    is_in_view = depth > 1e-6 and 0 <= u < width and 0 <= v < height
                    is_seen = is_in_view and depth < free[np.uint64(int(v)), np.uint64(int(u))]
                else:
                    row, column, depth = project(view, float(x + i), float(y + j), float(z + k))
                    is_seen = depth < free[np.uint64(row), np.uint64(column)]
                cells[at], is_changed, left = is_seen, is_changed | is_seen, left | (not is_seen) << k
            along_x, along_y, along_z = along_x | (left > 0) << i, along_y | (left > 0) << j, along_z | left
    for axis, layers in enumerate((along_x, along_y, along_z)):
        while box[axis] < box[3 + axis] and not layers >> box[axis] & 1:
            box[axis] += 1
        while box[axis] < box[3 + axis] and not layers >> box[3 + axis] - 1 & 1:
            box[3 + axis] -= 1
    return is_changed


@inner
def _is_hidden(view: View, farthest: Array, x: int, y: int, z: int, box: Array) -> bool:
    """Whether a camera surely sees no cell of a brick's `box`: it lies off the image, or behind all of it."""
    left = top = nearest = np.inf
    right = bottom = -np.inf
    for i in (x + box[0], x + box[3] - 1):
        for j in (y + box[1], y + box[4] - 1):
            for k in (z + box[2], z + box[5] - 1):
                a, b, c = in_sensor_frame(view.to_sensor, float(i), float(j), float(k))
                if c < 1e-3:
                    return False
                u, v = view.fx * a / c + view.cx + 0.5, view.fy * b / c + view.cy + 0.5
                left, right, top, bottom = min(left, u), max(right, u), min(top, v), max(bottom, v)
                nearest = min(nearest, c)
    columns = _patches(left, right, farthest.shape[1])
    for row in range(*_patches(top, bottom, farthest.shape[0])):
        for column in range(*columns):
            if farthest[np.uint64(row), np.uint64(column)] > nearest - 1e-6:
                return False
    return True


@inner
def _patches(low: float, high: float, count: int) -> tuple[int, int]:
    """Return the range of patches between two pixel coordinates, with a margin for rounding."""
    first, last = (low - 0.01) / PATCH, (high + 0.01) / PATCH
    return math.floor(min(max(first, 0), count)), math.floor(min(max(last + 1, 0), count))


@kernel
def _farthest_per_patch(free: Array) -> Array:
    height, width = free.shape
    depths = free.view(np.int32)  # none is negative, so their bits sort as they do, and more quickly
    bands = np.zeros((-(-height // PATCH), width), np.int32)
    for row in range(height):
        band, line = bands[row // PATCH], depths[row]
        for column in range(width):
            band[column] = max(band[column], line[column])
    patches = np.zeros((len(bands), -(-width // PATCH)), np.int32)
    for row in range(len(bands)):
        for column in range(width):
            patches[row, column // PATCH] = max(patches[row, column // PATCH], bands[row, column])
    return patches.view(np.float32)


@kernel
def _mark_visible(
    cells: Array, unseen: Array, stale: Array, view: View, box: Array, resolution: float
) -> None:
    _mark_bricks(cells, unseen, stale, view, _farthest_per_patch(view.free), box, resolution)


@inner
def _mark_bricks(
    cells: Array, unseen: Array, stale: Array, view: View, farthest: Array, box: Array, resolution: float
) -> None:
    middle, radius = (BRICK - 1) / 2, BRICK * resolution * 0.87
    for a in range(box[0, 0], box[1, 0]):
        for b in range(box[0, 1], box[1, 1]):
            for c in range(box[0, 2], box[1, 2]):
                x, y, z, rest = a * BRICK, b * BRICK, c * BRICK, unseen[a, b, c]
                if rest[0] == rest[3] or not may_see_ball(view, x + middle, y + middle, z + middle, radius):
                    continue
                if not (view.pinhole and _is_hidden(view, farthest, x, y, z, rest)):
                    stale[a, b] |= _mark_box(cells, view, x, y, z, rest)


@kernel
def _measure_gaps(cells: Array, stale: Array, gaps: Array) -> None:
    """Update the stale columns of bricks. Each goes through a small buffer, a layer of cells at a time."""
    layers = cells.shape[2]
    buffer = np.full((layers + 2, BRICK * BRICK), 255, np.uint8)
    words, out = buffer.view(np.uint64), gaps.view(np.uint64)
    for a, b in zip(*np.nonzero(stale)):  # noqa: B905
        for n in range(BRICK * BRICK):
            column = cells[a * BRICK + n // BRICK, b * BRICK + n % BRICK]
            for k in range(layers):
                buffer[k + 1, n] = 255 * column[k]
        for k in range(1, layers + 1):
            for n in range(BRICK * BRICK):
                buffer[k, n] = min(buffer[k, n], np.uint8(min(buffer[k - 1, n], np.uint8(254)) + 1))
        for k in range(layers, 0, -1):
            for n in range(BRICK * BRICK):
                buffer[k, n] = min(buffer[k, n], np.uint8(min(buffer[k + 1, n], np.uint8(254)) + 1))
            for i in range(BRICK):
                out[k - 1, a * BRICK + i, b] = words[k, i]
        stale[a, b] = False
