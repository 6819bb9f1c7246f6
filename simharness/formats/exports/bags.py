"""Scans as a ROS 1 bag or a ROS 2 MCAP file."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import import_extra
from simharness.core.scan import Scan
from simharness.formats.exports.datasets import Rates, pose_numbers, timed

BAG_SUFFIXES = (".bag", ".mcap")
WORLD, CAMERA, SCANNER = "map", "camera_depth_optical_frame", "lidar"
_TF, _FLOAT32 = "tf2_msgs/msg/TFMessage", 7


def write_bag(path: Path, scans: Iterable[Scan], rate_hz: Rates) -> None:
    """Write `scans` and their poses to `path`: a ROS 1 bag if it ends in `.bag`, and otherwise ROS 2 MCAP.

    `rate_hz` times the scans that have no time. `path` must be in a scratch folder, since ROS 2 writes other
    files too.
    """
    messages = _Messages(is_ros1 := path.suffix.lower() == ".bag")
    if is_ros1:
        writer, serialise = (
            import_extra("rosbags.rosbag1", "bags").Writer(path),
            messages.store.serialize_ros1,
        )
    else:
        ros2, serialise = import_extra("rosbags.rosbag2", "bags"), messages.store.serialize_cdr
        writer = ros2.Writer(path.with_name("ros2"), version=8, storage_plugin=ros2.StoragePlugin.MCAP)
    connections: dict[str, Any] = {}
    with writer:
        for index, (time, scan) in enumerate(timed(scans, rate_hz)):
            time_ns = max(round(time * 1e9), 1)  # to ROS, a time of zero means the latest
            for topic, message in messages.of(scan, index, time_ns):
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=messages.store
                    )
                writer.write(connections[topic], time_ns, serialise(message, message.__msgtype__))
    if not is_ros1:
        next(path.with_name("ros2").glob("*.mcap")).rename(path)


class _Messages:
    def __init__(self, is_ros1: bool) -> None:
        types, self._is_ros1 = import_extra("rosbags.typesys", "bags"), is_ros1
        self.store = types.get_typestore(types.Stores.ROS1_NOETIC if is_ros1 else types.Stores.ROS2_HUMBLE)
        if _TF not in self.store.types:
            self.store.register(types.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", _TF))

    def of(self, scan: Scan, index: int, time_ns: int) -> Iterator[tuple[str, Any]]:
        """Topics and messages. The pose comes first, so that it is known when the frame arrives."""
        stamp = self._new("builtin_interfaces/Time", *divmod(time_ns, 10**9))
        suffix = f"_{scan.sensor}" if scan.sensor else ""  # of a rig's second sensor and later ones
        frame = (SCANNER if scan.depth is None else CAMERA) + suffix
        in_world, header = (
            self._new("std_msgs/Header", *[index] * self._is_ros1, stamp, name) for name in (WORLD, frame)
        )
        numbers = pose_numbers(scan.pose).tolist()
        parts = (
            self._new("geometry_msgs/Vector3", *numbers[:3]),
            self._new("geometry_msgs/Quaternion", *numbers[3:]),
        )
        pose = self._new("geometry_msgs/Transform", *parts)
        yield (
            "/tf",
            self.store.types[_TF]([self._new("geometry_msgs/TransformStamped", in_world, frame, pose)]),
        )
        if scan.depth is None or scan.intrinsics is None:
            yield f"/points{suffix}", self._cloud(header, scan.points)
            return
        height, width = scan.depth.shape
        yield f"/camera{suffix}/depth/camera_info", self._camera(header, scan.intrinsics, height, width)
        image = height, width, "32FC1", 0, 4 * width, _as_bytes(scan.depth)
        yield f"/camera{suffix}/depth/image_rect_raw", self._new("sensor_msgs/Image", header, *image)

    def _cloud(self, header: Any, points: Array) -> Any:
        """Return a PointCloud2 with an intensity of zero, since many readers expect that field."""
        names, count = ("x", "y", "z", "intensity"), len(points)
        fields = [
            self._new("sensor_msgs/PointField", name, 4 * i, _FLOAT32, 1) for i, name in enumerate(names)
        ]
        data = _as_bytes(np.column_stack([points, np.zeros(count)]))
        return self._new(
            "sensor_msgs/PointCloud2", header, 1, count, fields, False, 16, 16 * count, data, True
        )

    def _camera(self, header: Any, intrinsics: Array, height: int, width: int) -> Any:
        matrices = intrinsics, np.eye(3), intrinsics @ np.eye(3, 4)
        lens = "plumb_bob", np.zeros(5), *(matrix.ravel() for matrix in matrices)
        whole = self._new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        return self._new("sensor_msgs/CameraInfo", header, height, width, *lens, 0, 0, whole)

    def _new(self, kind: str, *fields: Any) -> Any:
        return self.store.types[kind.replace("/", "/msg/")](*fields)


def _as_bytes(values: Array) -> Array:
    return np.ascontiguousarray(values, "<f4").reshape(-1).view(np.uint8)
