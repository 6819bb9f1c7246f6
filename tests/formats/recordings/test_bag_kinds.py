"""Bags as other drivers, simulators and recorders write them."""

import io
import struct

import numpy as np
import pytest
from bag_samples import DEPTH, MOUNT, POINTS, TIMES, Recorder, assert_poses
from format_samples import pose_at
from mcap.writer import Writer
from PIL import Image
from recording_samples import CAMERA, OPTICAL, ROLLED, SHAPE, assert_true, body_at, depth, pixel_rays, rvl
from recording_samples import TIMES as FLIGHT
from rosbags import rosbag1

from simharness.core.errors import InputError
from simharness.formats.recording import open_recording

NED = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1]])


def filmed(folder, frame, offset, rays=None, model="", lens=(), world="world", turn=None):
    """Depth images of the room, and TF for a frame at `offset` from the body."""
    bag = Recorder(folder)
    for time in FLIGHT:
        values = depth(body_at(time) @ OPTICAL, rays).astype("<f4").view(np.uint8).ravel()
        bag.add(
            "/depth/image", time, "sensor_msgs/Image", bag.header(time, frame), *SHAPE, "32FC1", 0, 0, values
        )
        bag.link(world, frame, (np.eye(4) if turn is None else turn) @ body_at(time) @ offset, time)
    bag.camera("/depth/camera_info", 1)
    info = bag.messages[-1][2]
    info.K[[0, 4, 2, 5]], (info.height, info.width) = CAMERA, SHAPE
    info.distortion_model, info.D = model, np.array(lens, float)
    return bag.save()


@pytest.mark.parametrize("frame", ["camera_link", "camera"])
def test_depth_stamped_with_a_body_frame(tmp_path, frame):
    assert_true(open_recording(filmed(tmp_path, frame, np.eye(4)), check=frame == "camera"))


def test_a_frame_named_optical_is_believed(tmp_path):
    with pytest.raises(InputError, match=r"env\.pose_axes=body"):
        open_recording(filmed(tmp_path, "camera_optical_frame", np.eye(4)))


@pytest.mark.parametrize(
    ("world", "frame", "offset"), [("odom_ned", "optical", OPTICAL), ("odom", "base_link_frd", ROLLED)]
)
def test_a_world_with_z_down_is_turned_upright(tmp_path, world, frame, offset):
    path = filmed(tmp_path, frame, offset, world=world, turn=NED)
    assert_true(open_recording(path, check=False))
    assert next(iter(open_recording(path, world_axes="enu"))).origin[2] < 0


@pytest.mark.parametrize(
    ("model", "lens"),
    [
        ("plumb_bob", [-0.1, 0.02, 0.01, -0.02, 0]),
        ("rational_polynomial", [0.3, 0, 0, 0, 0, 0.1, 0, 0]),
        ("equidistant", [0.05, 0, 0, 0]),
    ],
)
def test_a_lens_is_undone(tmp_path, model, lens):
    stored = pixel_rays()
    rays, (k1, k2, p1, p2, _, k4) = stored.copy(), np.pad(lens, (0, 2))[:6]
    for _ in range(60):  # each stored pixel's ray, by inverting the model as OpenCV's manual states it
        x, y, r = *rays.T[:2], np.hypot(*rays.T[:2])
        radial = (
            np.arctan(r) * (1 + k1 * np.arctan(r) ** 2) / r
            if model == "equidistant"
            else (1 + k1 * r**2 + k2 * r**4) / (1 + k4 * r**2)
        )
        rays[:, 0], rays[:, 1] = (
            (stored[:, 0] - 2 * p1 * x * y - p2 * (r**2 + 2 * x**2)) / radial,
            (stored[:, 1] - 2 * p2 * x * y - p1 * (r**2 + 2 * y**2)) / radial,
        )
    path = filmed(tmp_path, "optical", OPTICAL, rays, model, lens)
    for options, is_right in (({}, True), ({"distortion": []}, False)):
        scans = open_recording(path, check=False, **options)
        errors = np.array([np.abs(scan.depth - depth(scan.pose)) for scan in scans])
        assert (np.nanquantile(errors, 0.9) < 0.015) == is_right and np.isfinite(errors).mean() > 0.7


def test_an_unknown_lens_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"double_sphere.*env\.distortion"):
        open_recording(filmed(tmp_path, "optical", OPTICAL, model="double_sphere", lens=[0.5, 0.1]))


def test_the_last_static_transform_received_holds(tmp_path):
    bag = Recorder(tmp_path)
    bag.clouds()
    bag.tf("map", "base_link")
    for time, parent, pose, stamp in (
        (0.1, "map", np.eye(4), 7),
        (0.15, "map", np.eye(4), 8),
        (0.2, "base_link", pose_at(3), 9),
        (0.3, "base_link", MOUNT, 0),
    ):
        bag.link(parent, "lidar", pose, time, "/tf_static", stamp)
    assert_poses(open_recording(bag.save()))


def test_empty_lost_and_unrelated_messages_do_no_harm(tmp_path):
    bag = Recorder(tmp_path)
    bag.odometry()
    first = bag.messages[0][2]
    first.header.frame_id = first.child_frame_id = ""
    bag.messages[5][2].pose.pose.orientation = bag.make("geometry_msgs/Quaternion", 0, 0, 0, 0)
    bag.clouds()
    bag.link("base_link", "lidar", MOUNT, 0.1)
    bag.link("base_link", "lidar", MOUNT, 0.2).transform.translation.x = np.nan
    bag.add("/wheels", 0, "wheels/Odometry", 5)
    assert_poses(open_recording(bag.save()))


@pytest.mark.parametrize(("kind", "frame"), [("bag", "livox"), ("db3", "livox"), ("mcap", "livox_frame")])
def test_livox(tmp_path, kind, frame):
    bag = Recorder(tmp_path, kind)
    points = [bag.make("livox_ros_driver2/CustomPoint", 7, *point, 1, 2, 3) for point in POINTS]
    for time in TIMES:
        bag.add(
            "/livox/lidar",
            time,
            "livox_ros_driver2/CustomMsg",
            bag.header(time, frame),
            9,
            8,
            0,
            np.zeros(3, "u1"),
            points,
        )
    bag.odometry(child=frame)
    recording = open_recording(bag.save())
    assert_poses(recording, np.eye(4))
    np.testing.assert_array_equal([scan.points for scan in recording], [POINTS] * 3)


@pytest.mark.parametrize(
    "form", ["16UC1; compressedDepth rvl", "32FC1; compressedDepth rvl", "16UC1; png compressed "]
)
def test_other_compressions_of_depth(tmp_path, form):
    values = np.round(6000 / DEPTH - 100 if "32F" in form else DEPTH * 1000).astype(np.uint16)
    values.flat[[0, 1, 20, 47]] = 0
    Image.fromarray(values).save(png := io.BytesIO(), format="PNG")
    data = struct.pack("<i2f", 0, 6000, -100) + rvl(values) if "rvl" in form else png.getvalue()
    bag = Recorder(tmp_path)
    bag.add(
        "/depth/image/compressed",
        0.5,
        "sensor_msgs/CompressedImage",
        bag.header(0.5, "optical"),
        form,
        np.frombuffer(data, "u1"),
    )
    bag.camera("/depth/camera_info", 7)
    bag.tf("world", "optical")
    (scan,) = open_recording(bag.save())
    np.testing.assert_allclose(scan.depth, np.where(values > 0, DEPTH, np.nan), rtol=1e-3)


def moving_scanner(folder, kind):
    bag = Recorder(folder, kind)
    bag.clouds()
    bag.odometry()
    bag.tf("base_link", "lidar", MOUNT, "/tf_static")
    return bag


@pytest.mark.parametrize("options", [{}, {"use_chunking": False, "use_statistics": False}])
def test_an_mcap_with_the_ros_1_profile(tmp_path, options):
    with (
        rosbag1.Reader(moving_scanner(tmp_path, "bag").save()) as reader,
        (tmp_path / "a.mcap").open("wb") as file,
    ):
        writer, channels = Writer(file, **options), {}
        writer.start("ros1")
        for link in reader.connections:
            schema = writer.register_schema(
                link.msgtype.replace("/msg/", "/"), "ros1msg", link.msgdef.data.encode()
            )
            channels[link.id] = writer.register_channel(link.topic, "ros1", schema)
        for link, time, data in reader.messages():
            writer.add_message(channels[link.id], time, data, time)
        writer.finish()
    assert_poses(open_recording(tmp_path / "a.mcap"))


@pytest.mark.parametrize(("kind", "compression"), [("db3", "FILE"), ("db3", "MESSAGE"), ("mcap", "FILE")])
def test_a_packed_bag_without_its_metadata(tmp_path, kind, compression):
    path = moving_scanner(tmp_path, kind).save(compression)
    (path / "metadata.yaml").unlink()
    assert_poses(open_recording(path))


def test_the_index_is_read_once(tmp_path, monkeypatch):
    path, opened, original = moving_scanner(tmp_path, "bag").save(), [], rosbag1.Reader.open
    monkeypatch.setattr(rosbag1.Reader, "open", lambda reader: opened.append(original(reader)))
    assert_poses(recording := open_recording(path))
    assert_poses(recording)
    assert len(opened) == 1


def test_messages_that_arrive_together_keep_their_own_poses(tmp_path):
    bag = moving_scanner(tmp_path, "bag")
    bag.messages[:3] = [(2, *entry[1:]) for entry in bag.messages[:3]]
    assert_poses(open_recording(bag.save(), stride=2), times=TIMES[::2])
