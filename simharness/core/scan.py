"""One frame from a range sensor: what every mapper is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_points, as_pose, as_positive
from simharness.core.camera import as_intrinsics
from simharness.core.errors import InputError
from simharness.core.jit import kernel

MAX_RANGE_M = 500.0
MAX_COORDINATE_M = 1e8


@dataclass(frozen=True, eq=False)
class Scan:
    """Rays from one sensor pose. Make one with `from_depth` or `from_points`.

    A ray either hit something (`points`), or met nothing within range (`misses`), or says nothing because
    it was too near or invalid, and is in neither.
    """

    pose: Array
    """4×4, sensor to world."""
    depth: Array | None = None
    """For a depth camera, Z-depth in metres as float32: +inf for no hit, -inf too near, NaN invalid."""
    intrinsics: Array | None = None
    max_range: float | None = None
    """The Z-depth up to which a no-hit pixel is known to be free."""
    _rays: tuple[Array, Array] | None = None
    sensor: str | int | None = None
    """Which sensor took it, on a vehicle with several. Any name or number will do."""
    time: float | None = None
    """When it was taken, in seconds. Only the frames of a recorded flight have it."""

    @classmethod
    def from_depth(
        cls,
        depth: ArrayLike,
        intrinsics: ArrayLike,
        pose: ArrayLike,
        max_range: float | None = None,
        sensor: str | int | None = None,
    ) -> "Scan":
        """From Z-depth in metres, in the optical frame (X right, Y down).

        Zero, negative and NaN pixels say nothing. Pixels at +inf or from `max_range` up hit nothing, and
        clear space out to `max_range`; without it, out to the farthest hit.
        """
        image = np.asarray(depth)
        if image.ndim != 2 or image.size == 0 or image.dtype.kind not in "fiu":
            raise InputError(f"depth must be a 2D array of numbers, not {image.dtype} of shape {image.shape}")
        image = np.array(image, dtype=np.float32, order="C")
        limit = np.inf if max_range is None else as_positive(max_range, "max_range")
        farthest = _classify_pixels(image, np.float32(limit))
        reach = farthest if max_range is None else limit
        _check_range(reach, "depth")
        return cls(_sensor_pose(pose), image, as_intrinsics(intrinsics), float(reach), sensor=_as_id(sensor))

    @classmethod
    def from_points(
        cls,
        points: ArrayLike,
        pose: ArrayLike,
        misses: ArrayLike | None = None,
        sensor: str | int | None = None,
    ) -> "Scan":
        """From hits in the sensor frame, (N, 3). NaN, infinite and zero rows are dropped.

        `misses`, (M, 3), are the far ends of rays that met nothing.
        """
        rays = _valid_rays(points, "points"), _valid_rays([] if misses is None else misses, "misses")
        return cls(_sensor_pose(pose), _rays=rays, sensor=_as_id(sensor))

    @property
    def origin(self) -> Array:
        """The sensor's position in the world, (3,)."""
        return self.pose[:3, 3].copy()

    @cached_property
    def points(self) -> Array:
        """Hits in the sensor frame, (N, 3)."""
        return self._ray_ends(np.eye(4), hits=True)

    @cached_property
    def misses(self) -> Array:
        """Far ends of the rays that met nothing, in the sensor frame, (M, 3)."""
        return self._ray_ends(np.eye(4), hits=False)

    @cached_property
    def world_points(self) -> Array:
        """`points` in the world frame."""
        return self._ray_ends(self.pose, hits=True)

    @cached_property
    def world_misses(self) -> Array:
        """`misses` in the world frame."""
        return self._ray_ends(self.pose, hits=False)

    def _ray_ends(self, pose: Array, hits: bool) -> Array:
        if self._rays is not None:
            return _transform(self._rays[0 if hits else 1], pose)
        assert self.depth is not None and self.intrinsics is not None and self.max_range is not None
        return _back_project(self.depth, self.intrinsics, pose, self.max_range, hits)


def _sensor_pose(pose: ArrayLike) -> Array:
    rigid = as_pose(pose)
    if np.abs(rigid[:3, 3]).max() > MAX_COORDINATE_M:
        raise InputError(f"pose is more than {MAX_COORDINATE_M:g} m from the origin")
    return rigid


def _as_id(sensor: object) -> str | int | None:
    if sensor is None or isinstance(sensor, str):
        return sensor
    if isinstance(sensor, int | np.integer):
        return int(sensor)
    raise InputError(f"sensor must be a name or a whole number, not {sensor!r:.80}")


def _valid_rays(points: ArrayLike, name: str) -> Array:
    array = as_numbers(points, name)
    if array.ndim == 2:
        array = array[np.isfinite(array).all(axis=1) & array.any(axis=1)]
    array = as_points(array, 3, name)
    _check_range(np.abs(array).max(initial=0), name)
    return array


def _check_range(reach: float, name: str) -> None:
    if reach > MAX_RANGE_M:
        raise InputError(
            f"{name}: a range of {reach:.0f} m is past the limit of {MAX_RANGE_M:.0f} m; "
            "give metres, in the sensor's frame"
        )


@kernel
def _classify_pixels(image: Array, limit: np.float32) -> float:
    """Rewrite `image` in the convention of `Scan.depth`; return the farthest hit."""
    farthest = np.float32(0)
    pixels = image.reshape(-1)
    for i in range(len(pixels)):
        if pixels[i] >= limit:
            pixels[i] = np.inf
        elif pixels[i] > 0:
            farthest = max(farthest, pixels[i])
        elif pixels[i] != -np.inf:
            pixels[i] = np.nan
    return float(farthest)


@kernel
def _back_project(depth: Array, intrinsics: Array, pose: Array, max_range: float, hits: bool) -> Array:
    ends = np.empty((depth.size, 3))
    slopes, count = (np.arange(depth.shape[1]) - intrinsics[0, 2]) / intrinsics[0, 0], 0
    (a, b, c, d), (e, f, g, h), (i, j, k, m) = pose[0], pose[1], pose[2]
    for row in range(depth.shape[0] if max_range else 0):
        y = (row - intrinsics[1, 2]) / intrinsics[1, 1]
        for column, x in enumerate(slopes):
            z = float(depth[row, column])
            if z > 0 and hits != (z == np.inf):
                z, at, count = min(z, max_range), np.uint64(count), count + 1
                ends[at, 0] = (a * x + b * y + c) * z + d
                ends[at, 1] = (e * x + f * y + g) * z + h
                ends[at, 2] = (i * x + j * y + k) * z + m
    return ends[:count]


@kernel
def _transform(points: Array, pose: Array) -> Array:
    moved = np.empty_like(points)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for axis in range(3):
            moved[i, axis] = pose[axis, 0] * x + pose[axis, 1] * y + pose[axis, 2] * z + pose[axis, 3]
    return moved
