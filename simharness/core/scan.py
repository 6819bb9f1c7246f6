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
    """One frame from a range sensor: the rays from one pose. Make one with `from_depth` or `from_points`.

    A ray either hit something, and is in `points`, or met nothing within range, and is in `misses`. A ray
    that was too near or invalid says nothing, and is in neither. Lengths are in metres.

    Example:
        intrinsics = [[40, 0, 32], [0, 40, 24], [0, 0, 1]]
        wall = Scan.from_depth(np.full((48, 64), 3.0), intrinsics, pose=np.eye(4))
        hits = wall.world_points  # (3072, 3), all at z = 3
    """

    pose: Array
    """The 4×4 transform from the sensor's frame to the world."""
    depth: Array | None = None
    """A camera's (H, W) float32 Z-depth: +inf for no hit, -inf too near, NaN invalid. None for a cloud."""
    intrinsics: Array | None = None
    """A camera's 3×3 matrix. None for a point cloud."""
    max_range: float | None = None
    """The Z-depth up to which a pixel with no hit is known to be free. None for a point cloud."""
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
        """Make a scan from a depth image.

        Args:
            depth: (H, W) Z-depth in metres. Zero, negative and NaN pixels say nothing. Pixels at +inf, or
                from `max_range` up, hit nothing.
            intrinsics: The camera matrix `[[fx, 0, cx], [0, fy, cy], [0, 0, 1]]`, in pixels.
            pose: The 4×4 transform from the optical frame (X right, Y down, Z forward) to the world.
            max_range: The Z-depth in metres out to which a pixel that hit nothing clears space. None is the
                depth of the farthest hit.
            sensor: A name or number for the sensor, on a vehicle with several.

        Returns:
            The scan, with its own copy of the image.

        Raises:
            InputError: If an argument is malformed, the pose is not rigid, or the range is over 500 m.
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
        """Make a scan from a point cloud.

        Args:
            points: (N, 3) hits in the sensor's frame, in metres. NaN, infinite and zero rows are dropped.
            pose: The 4×4 transform from the sensor's frame to the world.
            misses: The (M, 3) far ends of the rays that met nothing, in the sensor's frame.
            sensor: A name or number for the sensor, on a vehicle with several.

        Returns:
            The scan.

        Raises:
            InputError: If an argument is malformed, the pose is not rigid, or a ray's coordinate is over 500
                m.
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
