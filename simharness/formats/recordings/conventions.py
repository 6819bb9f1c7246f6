"""The conventions that recordings differ in: applying them, and putting them into words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.recordings.frames import Frames, PoseLookup
from simharness.formats.recordings.options import RecordingOptions


def _turn(*rows: tuple[int, int, int]) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3] = rows
    return matrix


OPTICAL_TO_BODY = _turn((0, 0, 1), (-1, 0, 0), (0, -1, 0))
ROLLED_OVER = _turn((1, 0, 0), (0, -1, 0), (0, 0, -1))

# From the axes of the readings to those of the frame that the poses place.
_CAMERA_AXES = {"body": OPTICAL_TO_BODY, "opengl": ROLLED_OVER, "frd": ROLLED_OVER @ OPTICAL_TO_BODY}
_CLOUD_AXES = {"body": OPTICAL_TO_BODY, "optical": OPTICAL_TO_BODY.T, "frd": ROLLED_OVER}
_TO_Z_UP = {"ned": _turn((0, 1, 0), (1, 0, 0), (0, 0, -1)), "frd": ROLLED_OVER, "optical": OPTICAL_TO_BODY}

_MEANINGS = {
    "quaternion": {
        "xyzw": "quaternions have their scalar last",
        "wxyz": "quaternions have their scalar first",
    },
    "pose_direction": {
        "sensor_to_world": "poses are sensor-to-world",
        "world_to_sensor": "poses are world-to-sensor",
    },
    "pose_units": "positions are in {}",
    "pose_axes": {
        "sensor": "poses are the sensor's own",
        "body": "poses are of a body frame (X forward, Z up) and readings in an optical one",
        "optical": "poses are a camera's (X right, Y down) and points in a frame with X forward and Z up",
        "opengl": "poses are of a camera with Y up that looks along -Z",
        "frd": "poses are of a body frame with X forward and Z down",
        "calibrated": "poses are those of the camera in calib.txt",
    },
    "cloud_frame": {"sensor": "points are in the sensor's frame", "world": "points are in the world frame"},
    "depth_along": "depth is measured along the {}",
    "depth_scale": "depth has {:g} values per metre",
    "intrinsics": "the focal length is {0[0]:.0f} pixels",
    "mounting": "the sensor is turned against the frame that the poses place",
    "pose_shift": "frame n has the pose of frame n{:+d}",
    "time_offset": "a frame's pose is stamped {:+g} s from it",
}


def other_axes(frames: Frames) -> list[str]:
    """Return the values of `pose_axes` that give different results for the kind of reading in `frames`."""
    return ["sensor", *_axes(frames)]


def _axes(frames: Frames) -> dict[str, Array]:
    return _CAMERA_AXES if "depth_scale" in frames.keys else _CLOUD_AXES


def sensor_pose_lookup(frames: Frames, options: RecordingOptions) -> PoseLookup:
    """Return a lookup of the sensor's pose for each of `frames`, in the world as it was recorded.

    It applies the `pose_axes`, `mounting` and `pose_shift` of `options` to the recorded poses.
    """
    recorded = frames.pose_lookup(options)
    if options.stationary or not frames.keys:
        return recorded
    offset = _axes(frames).get(options.pose_axes or "", np.eye(4))
    if (mount := options.mount()) is not None:
        offset = mount @ offset

    def pose_of(number: int) -> Array | None:
        number += options.pose_shift or 0
        pose = recorded(number) if 0 <= number < frames.total else None
        return None if pose is None else pose @ offset

    return pose_of


def in_sensor_frame(points: Array, pose: Array, options: RecordingOptions) -> Array:
    """Return `points`, (N, 3), in the frame of a sensor at the 4×4 `pose`.

    They are unchanged unless `options` say that they are in the world frame, and then zeros are dropped.
    """
    if options.cloud_frame != "world":
        return points
    with np.errstate(all="ignore"):  # zeros stand for rays that did not return, in any frame
        return (points[points.any(axis=1)] - pose[:3, 3]) @ pose[:3, :3]


def with_z_up(pose: Array, options: RecordingOptions) -> Array:
    """Return the 4×4 `pose` in a world with Z up, given the `world_axes` of `options`."""
    return _TO_Z_UP[options.world_axes] @ pose if options.world_axes in _TO_Z_UP else pose


def in_words(changes: Mapping[str, Any]) -> str:
    """Describe `changes` to the options for the user.

    An example is "poses are world-to-sensor (env.pose_direction=world_to_sensor)".
    """
    parts = []
    for key, value in changes.items():
        meaning: Any = _MEANINGS[key]
        words = meaning[value] if isinstance(meaning, dict) else meaning.format(value)
        typed = format(value, "g") if isinstance(value, float) else str(value).replace(" ", "")
        parts.append(f"{words} (env.{key}={typed})")
    return " and ".join(parts)
