import io
import struct
import sys
from dataclasses import fields

import numpy as np
import pytest
from format_samples import CORNERS, placement, pose_at
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from simharness.core.errors import InputError
from simharness.formats.recording import open_recording

EPOCH = 1_700_000_000
POINTS, MOUNT, TIMES = CORNERS + 1, pose_at(-1), [0.13, 0.42, 0.77]
DEPTH = np.arange(1, 49).reshape(6, 8) / 8


class Recorder:
    """Builds a bag with rosbags' own writers."""

    def __init__(self, folder, kind="bag"):
        self.kind, self.path, self.messages = kind, folder / ("run.bag" if kind == "bag" else "run"), []
        self.store = get_typestore(Stores.ROS1_NOETIC if kind == "bag" else Stores.LATEST)
        if kind == "bag":
            self.store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf/msg/tfMessage")
            )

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
            value = self.rigid(
                "geometry_msgs/Transform", "geometry_msgs/Vector3", pose_at(time) if pose is None else pose
            )
            link = self.make("geometry_msgs/TransformStamped", self.header(time, parent), child, value)
            self.add(topic, time, "tf/tfMessage" if self.kind == "bag" else "tf2_msgs/TFMessage", [link])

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

    def save(self):
        if self.kind == "bag":
            writer, encode = rosbag1.Writer(self.path), self.store.serialize_ros1
        else:
            plugin = rosbag2.StoragePlugin.MCAP if self.kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
            writer, encode = (
                rosbag2.Writer(self.path, version=8, storage_plugin=plugin),
                self.store.serialize_cdr,
            )
        with writer:
            kinds = {topic: message.__msgtype__ for _, topic, message in self.messages}
            links = {
                topic: writer.add_connection(topic, kind, typestore=self.store)
                for topic, kind in kinds.items()
            }
            for time, topic, message in sorted(self.messages, key=lambda entry: entry[0]):
                writer.write(links[topic], round((EPOCH + time) * 1e9), encode(message, kinds[topic]))
        return self.path


@pytest.fixture
def bag(tmp_path):
    return Recorder(tmp_path)


def assert_poses(recording, mount=MOUNT, world=None, times=TIMES):
    expected = [(np.eye(4) if world is None else world) @ pose_at(time) @ mount for time in times]
    assert len(recording) == len(times)
    np.testing.assert_allclose([scan.pose for scan in recording], expected, atol=1e-5)


@pytest.mark.parametrize("kind", ["bag", "db3", "mcap"])
def test_clouds_posed_by_a_tf_chain(tmp_path, kind):
    bag = Recorder(tmp_path, kind)
    bag.clouds(times=[-3, *TIMES, 7])
    bag.tf("map", "odom", pose_at(5))
    bag.tf("/odom", "/base_link")
    bag.tf("base_link", "lidar", MOUNT, "/tf_static")
    path = bag.save()
    recording = open_recording(path)
    assert_poses(recording, world=pose_at(5))
    assert "2 of 5 frames" in recording.notes[-1]
    np.testing.assert_array_equal(next(iter(recording)).points, POINTS)
    file = path if kind == "bag" else next(path.glob(f"*.{kind}"))
    assert_poses(open_recording(file, world_frame="odom", stride=2), times=TIMES[::2])
    with pytest.raises(InputError, match=r"in 'moon'.*base_link → lidar"):
        open_recording(path, world_frame="moon")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(InputError, match=r"run.*damaged or truncated"):
        open_recording(path)


@pytest.mark.parametrize("child", ["base_link", None])
def test_odometry_and_mounting(bag, child):
    bag.clouds()
    bag.odometry(child=child)
    bag.tf("base_link", "lidar", MOUNT)
    assert_poses(open_recording(bag.save()))


def test_a_gimbal_is_not_mistaken_for_the_vehicle_moving(bag):
    bag.clouds()
    bag.odometry(child="drone")
    bag.tf("drone", "lidar")
    poses = [scan.pose for scan in open_recording(bag.save())]
    np.testing.assert_allclose(poses, [pose_at(time) @ pose_at(time) for time in TIMES], atol=1e-5)


def test_a_mounting_alone_is_not_a_pose(bag):
    bag.clouds()
    bag.tf("base_link", "lidar", MOUNT, "/tf_static")
    with pytest.raises(InputError, match=r"(?s)no poses.*/points: 3 PointCloud2"):
        open_recording(bag.save())


def test_an_unknown_mounting_is_not_guessed(bag):
    bag.clouds()
    bag.odometry()
    with pytest.raises(InputError, match="nothing joins"):
        open_recording(bag.save())
    assert_poses(open_recording(bag.path, pose_topic="odom"), np.eye(4))


def test_clouds_already_in_the_world_frame(bag):
    bag.clouds(frame="odom")
    bag.odometry()
    recording = open_recording(bag.save())
    assert_poses(recording, np.eye(4))
    np.testing.assert_allclose([scan.world_points for scan in recording], [POINTS] * 3, atol=1e-9)


def test_ambiguous_topics_are_listed(bag):
    bag.clouds("/front", "base_link")
    bag.clouds("/back", "base_link", times=[50])
    bag.odometry("/vio")
    bag.odometry("/wheels")
    bag.save()
    for options, cause in [
        ({}, "env.topic to one of /back, /front"),
        ({"topic": "/side"}, "env.topic=/side is not"),
        ({"topic": "/front"}, "env.pose_topic to one of /vio, /wheels"),
        ({"topic": "/back", "pose_topic": "/vio"}, "cover none"),
    ]:
        with pytest.raises(InputError, match=f"(?s){cause}.*/vio: 10 Odometry"):
            open_recording(bag.path, **options)
    assert_poses(open_recording(bag.path, topic="front", pose_topic="/vio"), np.eye(4))


@pytest.mark.parametrize(("kind", "encoding", "scale"), [("bag", "16UC1", 1), ("mcap", "32FC1", 2)])
def test_depth_images_take_their_own_camera_info(tmp_path, kind, encoding, scale):
    bag = Recorder(tmp_path, kind)
    values = (DEPTH * 1000).astype("<u2") if encoding == "16UC1" else DEPTH.astype("<f4")
    values[0, 0] = 0 if encoding == "16UC1" else np.inf
    bag.images("/camera/depth/image_raw", encoding, values)
    bag.images("/camera/ir/image_raw", "mono16", np.ones((6, 8), "<u2"))
    bag.camera("/camera/color/camera_info", 99)
    bag.camera("/camera/depth/camera_info", 7, scale)
    bag.tf("world", "optical")
    recording = open_recording(bag.save())
    assert_poses(recording, np.eye(4))
    scan = next(iter(recording))
    np.testing.assert_allclose(scan.depth.ravel(), [np.nan, *DEPTH.ravel()[1:]])
    np.testing.assert_allclose(scan.intrinsics, [[7, 0, 3.5], [0, 7, 2.5], [0, 0, 1]])


@pytest.mark.parametrize(("encoding", "values"), [("16UC1", DEPTH * 1000), ("32FC1", 6000 / DEPTH - 100)])
def test_compressed_depth_on_a_body_without_tf(bag, encoding, values):
    png = io.BytesIO()
    Image.fromarray(values.round().astype(np.uint16)).save(png, format="PNG")
    data = np.frombuffer(struct.pack("<i2f", 0, 6000, -100) + png.getvalue(), np.uint8)
    header, form = bag.header(0, "optical"), f"{encoding}; compressedDepth"
    bag.add("/depth/compressedDepth", 0, "sensor_msgs/CompressedImage", header, form, data)
    bag.odometry()
    with pytest.raises(InputError, match="no CameraInfo"):
        open_recording(bag.save())
    (scan,) = open_recording(bag.path, intrinsics=[7, 7, 3.5, 2.5], pose_topic="/odom")
    np.testing.assert_allclose(scan.depth, DEPTH, rtol=1e-3)
    np.testing.assert_allclose(scan.pose[:3, 1:3], [[0, 1], [0, 0], [-1, 0]], atol=1e-9)


def test_a_folder_of_split_bags(tmp_path):
    for part, times in (("run_9.BAG", TIMES[:1]), ("run_10.bag", TIMES[1:])):
        bag = Recorder(tmp_path)
        bag.clouds(frame="base_link", times=times)
        bag.odometry()
        bag.save().rename(tmp_path / part)
    assert_poses(open_recording(tmp_path), np.eye(4))


def test_the_real_bag_needs_to_be_told_that_it_stood_still(data):
    path = data / "bags/moveit_perception_tutorial.bag"
    with pytest.raises(InputError, match=r"(?s)env.stationary=true.*depth_registered/points: 1 PointCloud2"):
        open_recording(path)
    (scan,) = open_recording(path, stationary=True)
    assert len(scan.points) > 200_000 and 0.3 < np.median(scan.points[:, 2]) < 3


def test_without_rosbags_the_extra_is_named(bag, monkeypatch):
    bag.clouds()
    bag.save()
    monkeypatch.setitem(sys.modules, "rosbags.typesys", None)
    with pytest.raises(InputError, match="'bags' extra"):
        open_recording(bag.path)
