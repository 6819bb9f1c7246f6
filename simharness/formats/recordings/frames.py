"""What every kind of recording shares: its options, and turning raw readings into scans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array, as_numbers, as_positive
from simharness.core.camera import as_intrinsics
from simharness.core.errors import InputError
from simharness.core.scan import MAX_RANGE_M, Scan


@dataclass
class RecordingOptions:
    """How to read a recording. Each default is taken from the recording itself."""

    topic: str | None = None
    """A bag's PointCloud2 or depth Image topic."""
    info_topic: str | None = None
    """A bag's CameraInfo topic."""
    pose_topic: str | None = None
    """A bag's odometry or pose topic, used instead of TF."""
    world_frame: str | None = None
    """The TF frame to map in."""
    poses: str | None = None
    """A folder's pose file."""
    intrinsics: list[float] | None = None
    """[fx, fy, cx, cy] in pixels."""
    depth_scale: float | None = None
    """Stored depth values per metre: 1000 for millimetres."""
    max_range: float | None = None
    """Readings beyond this many metres are dropped."""
    stride: int = 1
    """Use every n-th frame."""
    stationary: bool = False
    """The sensor stood still: read no poses, and map in its own frame."""

    def __post_init__(self) -> None:
        if not isinstance(self.stride, int | np.integer) or self.stride < 1:
            raise InputError(f"env.stride must be a whole number from 1 up, not {self.stride!r}")
        for name in ("depth_scale", "max_range"):
            if getattr(self, name) is not None:
                as_positive(getattr(self, name), f"env.{name}")
        self.camera()

    def camera(self) -> Array | None:
        """`intrinsics` as a 3×3 matrix."""
        if self.intrinsics is None:
            return None
        return camera_matrix(as_numbers(self.intrinsics, "env.intrinsics"), "env.intrinsics")


class Frames(NamedTuple):
    """What a reader finds in a recording."""

    total: int
    """How many frames have a pose."""
    stream: Callable[[Sequence[int]], Iterator[Scan]]
    """Yields the posed frames with these ascending indices."""
    notes: Sequence[str] = ()
    """What was assumed or left out."""


def unposed_note(poses: Sequence[Array | None]) -> list[str]:
    missing = sum(pose is None for pose in poses)
    return (
        [f"{missing} of {len(poses)} frames have no pose at their time and are left out"] if missing else []
    )


def camera_matrix(values: Array, name: str) -> Array:
    """From fx fy cx cy, or from a 3×3, 3×4 or 4×4 matrix in row order."""
    values = values.ravel()
    if len(values) == 4:
        fx, fy, cx, cy = values
        return as_intrinsics([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], name)
    if len(values) not in (9, 12, 16):
        raise InputError(f"{name} must be [fx, fy, cx, cy] or a 3×3 matrix, not {len(values)} numbers")
    return as_intrinsics(values.reshape(-1, 3 if len(values) == 9 else 4)[:3, :3], name)


def depth_scan(image: Array, scale: float, camera: Array, pose: Array, options: RecordingOptions) -> Scan:
    """A real camera's image. A missing or far reading says nothing: it never clears space."""
    height, width = image.shape
    if not (0 <= camera[0, 2] <= width and 0 <= camera[1, 2] <= height):
        raise InputError(f"the camera's centre is outside this {width}×{height} image; set env.intrinsics")
    with np.errstate(all="ignore"):
        depth = image.astype(np.float32) / np.float32(options.depth_scale or scale)
    if image.dtype.kind in "iu":
        depth[image == 65535] = np.nan
    depth[~_in_range(depth, options, "env.depth_scale")] = np.nan
    return Scan.from_depth(depth, camera, pose)


def cloud_scan(points: Array, pose: Array, options: RecordingOptions) -> Scan:
    """A real scanner's points, in its own frame."""
    with np.errstate(all="ignore"):
        ranges = np.sqrt(np.einsum("ij,ij->i", points, points))
    return Scan.from_points(points[_in_range(ranges, options, "that points are in the sensor's frame")], pose)


def _in_range(ranges: Array, options: RecordingOptions, suspect: str) -> Array:
    valid = np.isfinite(ranges) & (ranges > 0)
    if 2 * np.count_nonzero(valid & (ranges >= MAX_RANGE_M)) > np.count_nonzero(valid):
        raise InputError(f"most readings are over {MAX_RANGE_M:.0f} m away; check {suspect}")
    return valid & (ranges <= min(options.max_range or MAX_RANGE_M, MAX_RANGE_M))
