import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from ros_helpers import PYTHON, fly_ros, has_tf, needs_ros, profile
from scipy.spatial.transform import Rotation
from task_helpers import room

from simharness import InputError, mappers
from simharness.bridge import ros_fields as ros
from simharness.bridge.ros_relay.wire import packed, unpacked
from simharness.core.camera import OPTICAL_TO_BODY
from simharness.ros.__main__ import main
from simharness.ros.display import surface_near
from simharness.ros.senses import SensorInput
from simharness.sim.config import SensorConfig

CAMERA = np.array([[2.0, 0, 0.5], [0, 2, 0.5], [0, 0, 1]])


def received(fields):
    return unpacked(b"".join(packed(fields)), SimpleNamespace)


def odometry(t):
    """It moves along X at 2 m/s, and turns at 1 rad/s."""
    pose = {"pose": ros.pose([2 * (t - 50), 0, 1], ros.about_z(t - 50))}
    return received({"header": ros.header(t, "/odom"), "child_frame_id": "body", "pose": pose})


def image(t, metres=((1, 0), (65.535, 9))):
    return received(ros.image(ros.header(t, "optical"), np.array(metres), "16UC1") | {"is_bigendian": 0})


@pytest.fixture
def senses():
    made = SensorInput(8.0, None)
    roi = dict.fromkeys(("x_offset", "y_offset", "width", "height"), 0)
    made.camera_info = received(ros.camera_info({}, CAMERA, (2, 2)) | {"roi": roi})
    made.add_static(received(ros.transforms(ros.header(0, "body"), "camera", [0.1, 0, 0], [0, 0, 0, 1])))
    made.add_static(received(ros.transforms(ros.header(0, "camera"), "optical", *ros.parts(OPTICAL_TO_BODY))))
    return made


def test_an_image_waits_for_the_pose_at_its_stamp(senses):
    senses.add_odometry(odometry(50.0), 50.0)
    senses.add_frame(image(50.13), 50.13)
    senses.add_odometry(odometry(50.1), 50.1)
    assert not list(senses.scans())
    for t in (50.2, 50.3):
        senses.add_odometry(odometry(t), t)
    ((scan, taken),) = senses.scans()
    ahead = np.array([np.cos(0.13), np.sin(0.13), 0])
    assert taken == pytest.approx(50.13) and scan.pose[:3, 2] == pytest.approx(ahead)
    assert scan.origin == pytest.approx([0.26, 0, 1] + 0.1 * ahead)
    assert np.array_equal(scan.depth, [[1, np.nan], [np.nan, np.inf]], equal_nan=True)


@pytest.mark.parametrize(("times", "taken"), [((50, 50.6), 50.3), ((50, 50.1), 49)])
def test_an_image_with_no_pose_near_its_stamp_is_dropped(senses, times, taken):
    for t in times:
        senses.add_odometry(odometry(t), t)
    senses.add_frame(image(taken), taken)
    with pytest.raises(InputError, match="no odometry from the time"):
        list(senses.scans())
    assert not list(senses.scans())


def test_a_mounting_is_never_guessed(senses):
    senses.add_static(received(ros.transforms(ros.header(0, "tripod"), "camera", [0, 0, 0], [0, 0, 0, 1])))
    senses.add_odometry(odometry(50), 50)
    senses.add_frame(image(50), 50)
    with pytest.raises(InputError, match="no static TF joins 'optical' to 'body'"):
        list(senses.scans())


@pytest.mark.parametrize("frame", ["odom", "body"])
def test_a_cloud_may_be_in_either_frame_and_its_far_points_are_misses(senses, frame):
    senses.add_odometry(odometry(51), 51)
    local = np.array([[3.0, 0, 0], [0, 0, 20]])
    world = Rotation.from_euler("z", 1).apply(local) + np.array([2, 0, 1])
    cloud = ros.cloud(ros.header(51, frame), world if frame == "odom" else local)
    senses.add_frame(received(cloud | {"is_bigendian": False}), 51)
    ((scan, _),) = senses.scans()
    assert np.allclose(scan.world_points, world[:1], atol=1e-5) and np.allclose(
        scan.world_misses, [[2, 0, 9]], atol=1e-5
    )


def test_the_map_that_is_shown_is_every_cell_on_the_surface():
    world = room()
    field = mappers.create("truth", vertices=world.vertices, faces=world.faces, connected=[world.start])
    cells = (np.indices((80, 80, 32)).reshape(3, -1).T - [40, 40, 16] + 0.5) * 0.2 + [4, 3.2, 1.6]
    expected = cells[np.abs(field.distance(cells)) <= 0.12]
    assert len(expected) > 5000
    assert {*map(tuple, surface_near(field, np.array([4, 3, 1.5])).round(3))} == {
        *map(tuple, expected.round(3))
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "needs bounds="),
        (["bounds=[[0,0,0],[1,1,1]]", "vmax=2"], "did you mean 'v_max'"),
        (["bounds=[[0,0,0],[1,1,1]]", "mount=[0,0,0,0,0,0,2]"], "not rigid"),
        (["bounds=[[0,0,0],[1,1,1]]", "_v_max:=1"], "reads no ROS parameters"),
        (["bounds=[[0,0,0],[1,1,1]]", "--ros-args", "-p", "v_max:=1"], "reads no ROS parameters"),
        (["bounds=[[0,0,0],[1,1,1]]", "python=/bin/false"], "no rospy or rclpy"),
    ],
)
def test_bad_options_get_one_message(arguments, message, capsys):
    assert main(arguments) == 2 and message in capsys.readouterr().err


@needs_ros
def test_our_node_flies_round_a_wall_and_shows_its_work(tmp_path):
    node = [sys.executable, "-m", "simharness.ros", f"python={PYTHON}", "mapper=octomap"]
    node += [f"profile={profile(tmp_path)}", *["mount=[0,0,0,-0.5,0.5,-0.5,0.5]"] * (not has_tf())]
    node += ["--ros-args", "-r"] * (os.environ.get("ROS_VERSION") == "2") + ["/goal:=/target"]
    (tmp_path / "harness").mkdir()
    remapped = profile(tmp_path / "harness", goal={"topic": "/target"})
    viewer = [PYTHON, str(Path(__file__).with_name("ros_viewer.py")), str(tmp_path / "seen.json"), *node]
    sensor = SensorConfig(width=120, height=90, rate_hz=10, latency_s=0.1)
    outcome = fly_ros(room(), viewer, remapped, sensor=sensor, settings={"timeout_s": 90})
    assert outcome.status == "success" and outcome.metrics["flight/min_clearance_m"] > 0.25
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert {"waiting", "flying"} <= {*seen["statuses"]} and seen["balls"] > 0
    assert len(seen["map"]) > 300 and np.abs(room().field.distance(seen["map"])).max() < 0.3
    assert seen["end"] == pytest.approx(room().goal, abs=0.25)
