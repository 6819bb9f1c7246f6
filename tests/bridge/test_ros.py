import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from ros_helpers import PYTHON, fly_ros, has_tf, needs_ros, needs_ros_1, profile
from scipy.spatial.transform import Rotation
from task_helpers import OPEN, room

from simharness import InputError, bridge
from simharness.sim.config import SensorConfig

pytestmark = needs_ros
PEER = Path(__file__).with_name("ros_peer.py")


def peer(folder, fault="none"):
    return [PYTHON, str(PEER), str(folder / "notes.json"), "{0.9 * v_max}", fault]


def roslaunch(folder, fault, more=""):
    """Debian's ROS has no workspace, so the peer is made a package."""
    (folder / "peer").mkdir()
    (folder / "peer" / "package.xml").write_text(
        "<package><name>peer</name><version>1.0.0</version></package>"
    )
    (node := folder / "peer" / "node").write_text(f"#!{PYTHON}\n{PEER.read_text()}")
    node.chmod(0o755)
    (folder / "peer.launch").write_text(
        f'<launch>{more}<node pkg="peer" type="node" name="steady" args="{folder}/steady.json 3 none"/>'
        f'<node pkg="peer" type="node" name="frail" args="{folder}/notes.json 3 {fault}"/></launch>'
    )
    start = "import roslaunch; roslaunch.main()"
    return [
        "env",
        f"ROS_PACKAGE_PATH={folder}",
        f"ROS_HOME={folder}",
        PYTHON,
        "-c",
        start,
        f"{folder}/peer.launch",
    ]


def test_a_node_hears_the_vehicle_by_ros_s_conventions_and_flies_it(tmp_path):
    world, shifted = room(**OPEN), profile(tmp_path, frames={"origin": [100, "{y_max}", -1]})
    outcome = fly_ros(world, peer(tmp_path), shifted, sensor=SensorConfig(width=64, height=49, max_range=10))
    notes, origin = json.loads((tmp_path / "notes.json").read_text()), np.array([100, 6, -1])
    assert outcome.status == "success" and notes["interfaces"] == ["lo"] and notes.get("v_max", 4) == 4
    assert notes["goal"] == pytest.approx(world.goal - origin) and notes["clock"] > 0
    assert (
        notes.get("clouds", 0) < 20
    )  # of over 100 frames: the first may come before its images are connected
    optical = Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])
    if has_tf():
        assert notes["tf"][:3] == ["world", "base_link", pytest.approx(world.start - origin)]
        assert notes["tf_static"][:2] == ["base_link", "sensor"]
        assert Rotation.from_quat(notes["tf_static"][3]).approx_equal(optical)
    assert notes["depth"][:2] == ["sensor", "32FC1"]
    fx, _, cx = notes["k"][:3]
    row = np.array(notes["depth"][2])
    level = optical.apply(np.outer(row, [0, 0, 1]) + np.outer(row * (np.arange(64) - cx) / fx, [1, 0, 0]))
    assert (level + world.start).max(axis=0) == pytest.approx([10, 6, 1.4], abs=1e-3)  # two walls of the room
    attitude, twist, place = notes["odometry"]
    then = outcome.state[np.linalg.norm(outcome.state[:, 1:4] - origin - place, axis=1).argmin()]
    assert Rotation.from_quat(attitude).apply(twist) == pytest.approx(then[8:11]) and abs(twist[1]) > 1
    assert outcome.yaw[-1] == pytest.approx(1) and "navigator/compute_ms" not in outcome.metrics
    assert 0 < outcome.metrics["navigator/real_time_factor"] < 1.01
    assert outcome.metrics["navigator/command_age_p99_ms"] >= outcome.metrics["navigator/command_age_ms"] >= 0
    assert (
        not Path(f"/proc/{notes['pid']}/environ").exists()
        or not Path(f"/proc/{notes['pid']}/cmdline").read_bytes()
    )


def test_a_lidar_gives_a_cloud_and_a_node_may_give_up(tmp_path):
    lidar = SensorConfig(kind="lidar", width=128, height=32, max_range=20, rate_hz=10)
    registered = profile(tmp_path, cloud={"frame": "world"})
    outcome = fly_ros(room(**OPEN), peer(tmp_path, "give_up"), registered, sensor=lidar)
    frame, low, high = json.loads((tmp_path / "notes.json").read_text())["cloud"]
    assert (frame, low, high) == (
        "world",
        pytest.approx([0, 0, 0], abs=1e-3),
        pytest.approx([10, 6, 3], abs=1e-3),
    )
    assert (outcome.status, outcome.message) == ("no_path", "no_path no_way: walled in")


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("die", ["a node died", "last words"]),
        ("nan", ["/command/trajectory", "NaN"]),
        ("frame", ["in the frame 'map'"]),
    ],
)
def test_a_node_that_fails_on_its_way_into_a_wall_is_an_error(fault, said, tmp_path):
    outcome = fly_ros(room(start=[4, 1.5, 1.4]), peer(tmp_path, fault), profile(tmp_path))
    assert outcome.status == "error" and all(words in outcome.message for words in said)


@needs_ros_1
def test_one_node_of_several_dying_under_roslaunch_is_an_error(tmp_path):
    outcome = fly_ros(room(start=[4, 1.5, 1.4]), roslaunch(tmp_path, "die"), "standard")
    assert outcome.status == "error" and "frail" in outcome.message and "exit code 7" in outcome.message
    steady = Path(f"/proc/{json.loads((tmp_path / 'steady.json').read_text())['pid']}/cmdline")
    assert not steady.exists() or not steady.read_bytes()


@needs_ros_1
@pytest.mark.slow
def test_a_launch_file_that_replaces_a_limit_is_refused(tmp_path):
    launch = roslaunch(tmp_path, "none", '<param name="/simharness/v_max" value="9"/>')
    with pytest.raises(InputError, match="sets /simharness/v_max to 9, over the profile's 4"):
        fly_ros(room(**OPEN), launch, "standard")


SHARED_MASTER = """
import rosgraph, rosmaster.master
from ros_relay import middleware, network

network.isolate()
rosmaster.master.Master().start()
master = rosgraph.Master("test")
master.setParam("/gain", 1)
relay = middleware.Ros1("relay", {"/use_sim_time": True, "/gain": 2}, owns_master=False)
print(master.getParam("/gain"), master.hasParam("/use_sim_time"))
relay.close()
print(master.getParam("/gain"), master.hasParam("/use_sim_time"))
"""


@needs_ros_1
def test_a_master_that_stays_gets_its_parameters_back(tmp_path):
    command = ["env", f"ROS_HOME={tmp_path}", PYTHON, "-B", "-c", SHARED_MASTER]
    done = subprocess.run(command, cwd=bridge.__path__[0], capture_output=True, text=True, timeout=120)
    assert done.stdout.splitlines() == ["2 True", "1 False"], done.stderr


def test_what_never_connects_is_named(tmp_path):
    outcome = fly_ros(room(), peer(tmp_path, "deaf"), profile(tmp_path), start_s=1)
    assert outcome.status == "error" and "takes a goal on /goal" in outcome.message


def test_a_missing_message_type_or_program_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="no message type no_msgs/Command"):
        fly_ros(room(), peer(tmp_path), profile(tmp_path, command={"type": "no_msgs/Command"}))
    with pytest.raises(InputError, match="cannot start nowhere"):
        fly_ros(room(), "nowhere", profile(tmp_path))
