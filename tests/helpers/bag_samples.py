"""Small ROS bags."""

from dataclasses import fields
from functools import cache

import numpy as np
from format_samples import CORNERS, placement, pose_at
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

EPOCH = 1_700_000_000
POINTS, MOUNT, TIMES = CORNERS + 1, pose_at(-1), [0.13, 0.42, 0.77]
DEPTH = np.arange(1, 49).reshape(6, 8) / 8


@cache
def _store(is_ros1):
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
    point = "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\nuint8 tag\nuint8 line"
    head = "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\n"
    for name, definition in {
        "tf/msg/tfMessage": "geometry_msgs/TransformStamped[] transforms",
        "wheels/msg/Odometry": "int32 ticks",
        "livox_ros_driver2/msg/CustomPoint": point,
        "livox_ros_driver2/msg/CustomMsg": head + "livox_ros_driver2/CustomPoint[] points",
    }.items():
        store.register(get_types_from_msg(definition, name))
    return store


class Recorder:
    """Builds a bag with rosbags' own writers."""

    def __init__(self, folder, kind="bag"):
        self.kind, self.path, self.messages = kind, folder / ("run.bag" if kind == "bag" else "run"), []
        self.store = _store(kind == "bag")

    def make(self, name, *values, **named):
        kind = self.store.types[name.replace("/", "/msg/")]
        known = {field.name for field in fields(kind)}
        return kind(*values, **{key: value for key, value in named.items() if key in known})

    def header(self, time, frame):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(time * 1e9) + EPOCH * 10**9, 10**9))
        return self.make("std_msgs/Header", seq=0, stamp=stamp, frame_id=frame)

    def add(self, topic, time, name, *values, **named):
        self.messages.append((time + 0.05, topic, self.make(name, *values, **named)))  # it arrives late

    def rigid(self, name, vector, pose):
        values = placement(pose)
        return self.make(
            name, self.make(vector, *values[:3]), self.make("geometry_msgs/Quaternion", *values[3:])
        )

    def tf(self, parent, child, pose=None, topic="/tf"):
        for time in np.arange(0, 1, 0.1) if pose is None else [0.9]:
            self.link(parent, child, pose_at(time) if pose is None else pose, time, topic)

    def link(self, parent, child, pose, time, topic="/tf", stamp=None):
        value = self.rigid("geometry_msgs/Transform", "geometry_msgs/Vector3", pose)
        header = self.header(time if stamp is None else stamp, parent)
        link = self.make("geometry_msgs/TransformStamped", header, child, value)
        self.add(topic, time, "tf/tfMessage" if self.kind == "bag" else "tf2_msgs/TFMessage", [link])
        return link

    def odometry(self, topic="/odom", child="base_link"):
        zero, covariance = self.make("geometry_msgs/Vector3", 0, 0, 0), np.zeros(36)
        twist = self.make(
            "geometry_msgs/TwistWithCovariance", self.make("geometry_msgs/Twist", zero, zero), covariance
        )
        for time in np.arange(0, 1, 0.1):
            header, pose = (
                self.header(time, "odom"),
                self.rigid("geometry_msgs/Pose", "geometry_msgs/Point", pose_at(time)),
            )
            if child is None:
                self.add(topic, time, "geometry_msgs/PoseStamped", header, pose)
            else:
                pose = self.make("geometry_msgs/PoseWithCovariance", pose, covariance)
                self.add(topic, time, "nav_msgs/Odometry", header, child, pose, twist)

    def clouds(self, topic="/points", frame="lidar", times=TIMES, points=lambda time: POINTS):
        """Organised as 2×4, big-endian, with padding after each point and each row."""
        layout = [self.make("sensor_msgs/PointField", axis, 4 + 4 * i, 7, 1) for i, axis in enumerate("xyz")]
        for time in times:
            rows = np.pad(np.pad(points(time), ((0, 0), (1, 1))).reshape(2, -1), ((0, 0), (0, 3)))
            data = rows.astype(">f4").view(np.uint8).ravel()
            self.add(
                topic,
                time,
                "sensor_msgs/PointCloud2",
                self.header(time, frame),
                2,
                4,
                layout,
                True,
                20,
                92,
                data,
                False,
            )

    def images(self, topic, encoding, values):
        for time in TIMES:
            data, step = values.view(np.uint8).ravel(), values.strides[0]
            self.add(
                topic, time, "sensor_msgs/Image", self.header(time, "optical"), 6, 8, encoding, 0, step, data
            )

    def camera(self, topic, focal, scale=1):
        k = np.array([focal * scale, 0, 4 * scale - 0.5, 0, focal * scale, 3 * scale - 0.5, 0, 0, 1])
        matrices = {"d": np.zeros(5), "k": k, "r": np.eye(3).ravel(), "p": np.zeros(12)}
        matrices |= {name.upper(): value for name, value in matrices.items()}
        roi = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        header = self.header(0, "optical")
        self.add(
            topic,
            0,
            "sensor_msgs/CameraInfo",
            header,
            6 * scale,
            8 * scale,
            "",
            binning_x=0,
            binning_y=0,
            roi=roi,
            **matrices,
        )

    def save(self, compression=None):
        if self.kind == "bag":
            writer, encode = rosbag1.Writer(self.path), self.store.serialize_ros1
        else:
            plugin = rosbag2.StoragePlugin.MCAP if self.kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
            writer, encode = (
                rosbag2.Writer(self.path, version=8, storage_plugin=plugin),
                self.store.serialize_cdr,
            )
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        with writer:
            kinds = {topic: message.__msgtype__ for _, topic, message in self.messages}
            links = {
                topic: writer.add_connection(topic, kind, typestore=self.store)
                for topic, kind in kinds.items()
            }
            for time, topic, message in sorted(self.messages, key=lambda entry: entry[0]):
                writer.write(links[topic], round((EPOCH + time) * 1e9), encode(message, kinds[topic]))
        return self.path


def assert_poses(recording, mount=MOUNT, world=None, times=TIMES):
    expected = [(np.eye(4) if world is None else world) @ pose_at(time) @ mount for time in times]
    assert len(recording) == len(times)
    np.testing.assert_allclose([scan.pose for scan in recording], expected, atol=1e-5)
