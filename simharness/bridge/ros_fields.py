"""Conversions between arrays and the fields of ROS messages, which are named as in ROS 2.

Outgoing messages are nested dictionaries, and incoming ones have attributes. Quaternions are (x, y, z, w).
"""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.state import yaw_of

Fields = dict[str, Any]
VECTORS = ("position", "velocity", "acceleration", "jerk")
FLOAT32 = 7


def stamp(seconds: float) -> Fields:
    """Return a time in `seconds` as the fields of a ROS time."""
    whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
    return {"sec": whole, "nanosec": nanoseconds}


def seconds_of(time: Any) -> float:
    """Return the ROS `time` in seconds."""
    return time.sec + time.nanosec / 1e9


def header(seconds: float, frame: str) -> Fields:
    """Return a header that is stamped at `seconds`, with `frame` as its frame id."""
    return {"stamp": stamp(seconds), "frame_id": frame}


def vector(values: Any) -> Fields:
    """Return three `values` as a point or a vector, or four as a quaternion."""
    return dict(zip("xyzw", map(float, values), strict=False))


def numbers(fields: Any) -> list[float]:
    """Return the components of `fields`, a received point, vector or quaternion."""
    return [getattr(fields, axis) for axis in "xyz" + "w" * hasattr(fields, "w")]


def pose(position: Any, quaternion: Any = (0, 0, 0, 1)) -> Fields:
    """Return a `geometry_msgs/Pose` from a `position` in metres and a `quaternion`."""
    return {"position": vector(position), "orientation": vector(quaternion)}


def parts(matrix: Array) -> tuple[Array, Array]:
    """Return the position, (3,), and the quaternion, (4,), of the 4×4 pose `matrix`."""
    return matrix[:3, 3], Rotation.from_matrix(matrix[:3, :3]).as_quat()


def about_z(yaw: float) -> list[float]:
    """Return the quaternion of a rotation by `yaw` radians about Z."""
    return [0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)]


def transforms(head: Fields, child: str, position: Any, quaternion: Any) -> Fields:
    """Return a `tf2_msgs/TFMessage` that holds one transform.

    Args:
        head: The header, whose frame is the parent.
        child: The name of the child frame.
        position: The child's origin in the parent, (3,) in metres.
        quaternion: The child's orientation in the parent.
    """
    moved = {"translation": vector(position), "rotation": vector(quaternion)}
    return {"transforms": [{"header": head, "child_frame_id": child, "transform": moved}]}


def image(head: Fields, metres: Array, encoding: str) -> Fields:
    """Return a `sensor_msgs/Image` with the header `head`, from the depths `metres`, (H, W).

    `encoding` is 32FC1 for metres, or 16UC1 for millimetres with 0 for any depth that does not fit.
    """
    if encoding == "16UC1":
        millimetres = np.rint(metres * 1000)
        metres = np.where((millimetres > 0) & (millimetres < 65536), millimetres, 0)
    data = np.ascontiguousarray(metres, "<u2" if encoding == "16UC1" else "<f4")
    size = {"height": data.shape[0], "width": data.shape[1], "step": data.strides[0]}
    return {"header": head, **size, "encoding": encoding, "data": data}


def camera_info(head: Fields, intrinsics: Array, shape: tuple[int, ...]) -> Fields:
    """Return the `sensor_msgs/CameraInfo` of a pinhole camera, with the header `head`.

    `intrinsics` is 3×3 in pixels, and `shape` is the image's height and width.
    """
    matrices = {"d": np.zeros(5), "k": intrinsics, "r": np.eye(3), "p": intrinsics @ np.eye(3, 4)}
    size = {"height": shape[0], "width": shape[1], "distortion_model": "plumb_bob"}
    return {"header": head, **size, **{name: matrix.ravel().tolist() for name, matrix in matrices.items()}}


def cloud(head: Fields, points: Array) -> Fields:
    """Return `points`, (N, 3) in metres, as a `sensor_msgs/PointCloud2` with the header `head`.

    Each point has an intensity of 1, since PCL's usual point types need that field.
    """
    data = np.ones((len(points), 4), "<f4")
    data[:, :3] = points
    names = ("x", "y", "z", "intensity")
    columns = [
        {"name": name, "offset": 4 * i, "datatype": FLOAT32, "count": 1} for i, name in enumerate(names)
    ]
    size = {"height": 1, "width": len(data), "point_step": 16, "row_step": data.nbytes}
    return {"header": head, **size, "fields": columns, "is_dense": True, "data": data}


def command(head: Fields, row: Array, paths: Any) -> Fields:
    """Return a setpoint as the command message that a profile describes.

    Args:
        head: The message's header.
        row: The setpoint, (14,): position, velocity, acceleration, jerk, yaw and yaw rate.
        paths: The profile's `command` section, which gives the dotted path of each field.
    """
    values: Fields = {name: vector(part) for name, part in zip(VECTORS, row[:12].reshape(4, 3), strict=True)}
    values |= {"yaw": math.remainder(row[12], math.tau), "yaw_rate": float(row[13])}
    fields = {"header": head}
    for name, value in (values | {"orientation": vector(about_z(row[12]))}).items():
        if path := getattr(paths, name):
            *steps, last = path.replace(".0.", "[].").split(".")
            place: Any = fields
            for step in steps:
                place = (
                    place.setdefault(step[:-2], [{}])[0]
                    if step.endswith("[]")
                    else place.setdefault(step, {})
                )
            place[last] = value
    return fields


def commanded(message: Any, paths: Any, blank: Array) -> Array:
    """Return the setpoint, (14,), in a received command. This is the reverse of `command`.

    Args:
        message: The command.
        paths: The profile's `command` section.
        blank: The setpoint, (14,), that supplies whatever the message lacks, and a yaw or yaw rate that is
            not finite.

    Raises:
        InputError: If the message does not have the profile's fields, or the setpoint is not finite.
    """
    row = blank.copy()
    try:
        for index, name in enumerate(VECTORS):
            if (value := _field(message, getattr(paths, name))) is not None:
                row[3 * index : 3 * index + 3] = numbers(value)
        turn = _field(message, paths.orientation)
        yaw = _field(message, paths.yaw) if turn is None else yaw_of(np.array([0, 0, 0, *numbers(turn)]))
        for index, value in ((12, yaw), (13, _field(message, paths.yaw_rate))):
            if value is not None and math.isfinite(value):
                row[index] = value
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"it does not fit the profile's fields: {error}") from error
    if not np.isfinite(row).all():
        raise InputError("it holds NaN or infinity")
    return row


def _field(message: Any, path: str) -> Any:
    """Return the field at a dotted path, or None if the path is empty or leads through an empty list."""
    for step in path.split("."):
        if not step or message == []:
            return None
        if step == "0" and len(message) > 1:
            raise ValueError(f"{path} is one of {len(message)}, and a command is a single setpoint")
        if step != "0" and not hasattr(message, step):
            raise AttributeError(f"there is no {step} in {path}")
        message = message[0] if step == "0" else getattr(message, step)
    return message
