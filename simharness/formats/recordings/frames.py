"""What a reader finds in a recording, and how its raw readings become scans."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.camera import pixel_rays
from simharness.core.errors import InputError
from simharness.core.scan import MAX_RANGE_M, Scan
from simharness.formats.recordings.lens import undistorted, unmirrored
from simharness.formats.recordings.options import RecordingOptions

DEPTH_KEYS = frozenset({"pose_axes", "pose_shift", "depth_scale", "depth_along"})
CLOUD_KEYS = frozenset({"pose_axes", "pose_shift", "cloud_frame"})

PoseLookup = Callable[[int], Array | None]
"""A frame's 4×4 pose by its number, or None if it has none."""


class Depth(NamedTuple):
    """A pinhole image in its file's unit, NaN where it has no reading."""

    values: Array
    scale: float
    """The stored values per metre that its file format implies."""
    camera: Array


class Reading(NamedTuple):
    """One frame as a reader gives it."""

    place: str
    """The file or message, for errors."""
    data: Depth | Array | Scan
    """An image, a cloud's points, or a finished scan."""


class Frames(NamedTuple):
    """A recording's frames, numbered from 0, whether or not they have a pose."""

    total: int
    read: Callable[[Sequence[int]], Iterator[Reading]]
    """Yields the frames with these ascending numbers."""
    pose_lookup: Callable[[RecordingOptions], PoseLookup]
    """Returns a lookup of the recorded poses, under the options that say how they are written and timed."""
    notes: Sequence[str] = ()
    """What was assumed or left out."""
    keys: Collection[str] = ()
    """The options whose conventions can vary in this kind of recording. Empty if it holds finished scans."""
    usual: Mapping[str, Any] = {}
    """The values of options that its files state or suggest."""
    stated: Collection[str] = ()
    """The options that its files state outright, which only the user can override."""


def standing_still(options: RecordingOptions) -> PoseLookup:
    """Return a lookup that puts every frame at the identity pose, whatever the `options`."""
    return lambda number: np.eye(4)


def depth_reading(
    image: Array, scale: float, camera: Array, distortion: Sequence[float] = (), is_fisheye: bool = False
) -> Depth:
    """Turn a stored image into that of a pinhole camera with positive focal lengths.

    Args:
        image: The stored values, (H, W). Those that are not positive and finite become NaN, as does an
            integer 65535.
        scale: The stored values per metre.
        camera: The 3×3 intrinsics in pixels.
        distortion: The lens's coefficients in OpenCV's order.
        is_fisheye: Whether they are those of OpenCV's fisheye model.

    Raises:
        InputError: If the principal point is outside the image.
    """
    with np.errstate(all="ignore"):
        values = image.astype(np.float32)
        values[~(values > 0) | np.isinf(values)] = np.nan
        if image.dtype.kind in "iu":
            values[image == 65535] = np.nan
        if is_fisheye or any(distortion):
            values = undistorted(values, camera, distortion, is_fisheye)
    values, camera = unmirrored(values, camera)
    return Depth(values, scale, camera)


def depth_scan(image: Depth, pose: Array, options: RecordingOptions) -> Scan:
    """Return a real camera's `image` as a scan from the 4×4 `pose`, scaled and limited as `options` say.

    A reading that is missing, too near or too far never clears space. If most readings are beyond
    `MAX_RANGE_M`, it raises `InputError`.
    """
    with np.errstate(all="ignore"):
        depth = image.values / np.float32(options.depth_scale or image.scale)
    if options.depth_along == "ray":
        depth /= np.linalg.norm(pixel_rays(image.camera, *depth.shape), axis=2)
    depth[~_checked_range(depth, options, "env.depth_scale")] = np.nan
    return Scan.from_depth(depth, image.camera, pose)


def cloud_scan(points: Array, pose: Array, options: RecordingOptions) -> Scan:
    """Return a real LiDAR's `points`, (N, 3) in metres in its own frame, as a scan from the 4×4 `pose`.

    Points outside the range limits of `options` are dropped. If most are beyond `MAX_RANGE_M`, it raises
    `InputError`.
    """
    suspect = "that points are in metres, and in the sensor's frame unless env.cloud_frame=world"
    return Scan.from_points(points[_checked_range(lengths(points), options, suspect)], pose)


def lengths(points: Array) -> Array:
    """Return the Euclidean norms of `points` along their last axis, with no warning for NaN or overflow."""
    with np.errstate(all="ignore"):
        return np.sqrt(np.einsum("...j,...j->...", points, points))


def in_range(ranges: Array, options: RecordingOptions) -> Array:
    """Return which of `ranges`, in metres, are within the limits of `options` and `MAX_RANGE_M`."""
    return (ranges > (options.min_range or 0)) & (ranges <= min(options.max_range or np.inf, MAX_RANGE_M))


def _checked_range(ranges: Array, options: RecordingOptions, suspect: str) -> Array:
    valid = np.isfinite(ranges) & (ranges > 0)
    if 2 * np.count_nonzero(valid & (ranges >= MAX_RANGE_M)) > np.count_nonzero(valid):
        raise InputError(f"most readings are over {MAX_RANGE_M:.0f} m away; check {suspect}")
    return in_range(ranges, options)
