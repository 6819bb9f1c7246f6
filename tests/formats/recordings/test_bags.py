import io
import struct
import sys

import numpy as np
import pytest
from bag_samples import DEPTH, MOUNT, POINTS, TIMES, Recorder, assert_poses
from format_samples import pose_at
from PIL import Image

from simharness.core.errors import InputError
from simharness.formats.recording import open_recording


@pytest.fixture
def bag(tmp_path):
    return Recorder(tmp_path)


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
