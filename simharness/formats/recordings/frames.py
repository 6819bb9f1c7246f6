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

Poser = Callable[[int], Array | None]
"""A frame's 4×4 pose by its number, or None if it has none."""


class Depth(NamedTuple):
    """A pinhole image in its file's unit, NaN where it has no reading."""

    values: Array
    scale: float
    """The values per metre that its format has."""
    camera: Array


class Reading(NamedTuple):
    place: str
    """The file or message, for errors."""
    data: Depth | Array | Scan
    """An image, a cloud's points, or a finished scan."""


class Frames(NamedTuple):
    """A recording's frames, numbered from 0, whether or not they have a pose."""

    total: int
    read: Callable[[Sequence[int]], Iterator[Reading]]
    """Yields the frames with these ascending numbers."""
    poser: Callable[[RecordingOptions], Poser]
    """The recorded poses, under the options on how they are written and timed."""
    notes: Sequence[str] = ()
    """What was assumed or left out."""
    keys: Collection[str] = ()
    """The conventions that this kind of recording could have otherwise. None, if it holds finished scans."""
    usual: Mapping[str, Any] = {}
    """The conventions that its files state or suggest."""
    stated: Collection[str] = ()
    """Those that they state, which only the user can override."""


def standing_still(options: RecordingOptions) -> Poser:
    return lambda number: np.eye(4)


def depth_reading(
    image: Array, scale: float, camera: Array, distortion: Sequence[float] = (), is_fisheye: bool = False
) -> Depth:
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
    """A real camera's image. A missing, near or far reading says nothing: it never clears space."""
    with np.errstate(all="ignore"):
        depth = image.values / np.float32(options.depth_scale or image.scale)
    if options.depth_along == "ray":
        depth /= np.linalg.norm(pixel_rays(image.camera, *depth.shape), axis=2)
    depth[~_checked_range(depth, options, "env.depth_scale")] = np.nan
    return Scan.from_depth(depth, image.camera, pose)


def cloud_scan(points: Array, pose: Array, options: RecordingOptions) -> Scan:
    """A real scanner's points, in its own frame."""
    suspect = "that points are in metres, and in the sensor's frame unless env.cloud_frame=world"
    return Scan.from_points(points[_checked_range(lengths(points), options, suspect)], pose)


def lengths(points: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.sqrt(np.einsum("...j,...j->...", points, points))


def in_range(ranges: Array, options: RecordingOptions) -> Array:
    return (ranges > (options.min_range or 0)) & (ranges <= min(options.max_range or np.inf, MAX_RANGE_M))


def _checked_range(ranges: Array, options: RecordingOptions, suspect: str) -> Array:
    valid = np.isfinite(ranges) & (ranges > 0)
    if 2 * np.count_nonzero(valid & (ranges >= MAX_RANGE_M)) > np.count_nonzero(valid):
        raise InputError(f"most readings are over {MAX_RANGE_M:.0f} m away; check {suspect}")
    return in_range(ranges, options)
