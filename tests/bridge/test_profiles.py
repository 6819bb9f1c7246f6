import ast
import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from simharness import InputError, Scan
from simharness.bridge import ros_fields, ros_relay
from simharness.bridge.placeholders import substituted
from simharness.bridge.profile_file import BUNDLED, read_profile
from simharness.bridge.ros_parameters import names_of, nested, parameters_of
from simharness.bridge.ros_relay.wire import packed, unpacked
from simharness.bridge.ros_vehicle import Vehicle
from simharness.core.airframe import default_airframe
from simharness.core.camera import OPTICAL_TO_BODY, intrinsics_from_fov
from simharness.navigation.facts import Facts, SensorFacts
from simharness.navigation.log import Log

EXAMPLES = Path(__file__).parents[2] / "examples" / "peers"
FACTS = Facts(
    bounds=np.array([[0.0, -4, 0], [10, 4, 4]]),
    route=np.array([[7.0, 1, 1.8], [5, -1.5, 1.5]]),
    radius=0.2,
    clearance=0.35,
    v_max=2.0,
    a_max=4.0,
    seed=0,
    delay=0.1,
    sensor=SensorFacts(
        "depth", 80, 60, 87.0, 0.0, 8.0, 15.0, OPTICAL_TO_BODY.copy(), intrinsics_from_fov(80, 60, 87)
    ),
    airframe=default_airframe(),
    log=Log(),
)


def received(fields):
    return unpacked(b"".join(packed(fields)), SimpleNamespace)


@pytest.mark.parametrize(
    "name", [*(path.stem for path in BUNDLED.iterdir()), *map(str, EXAMPLES.glob("*.yaml"))]
)
def test_every_profile_passes_on_the_limits(name):
    found = parameters_of(read_profile(name), None, names_of(FACTS, np.zeros(3)))
    speeds = [value for key, value in found.items() if key.endswith(("max_vel", "v_max"))]
    assert speeds and all(0.7 * FACTS.v_max <= speed <= FACTS.v_max for speed in speeds)
    assert "{" not in json.dumps(list(found.values()))


def test_a_profile_s_parameters_go_over_those_of_a_file(tmp_path):
    (theirs := tmp_path / "theirs.yaml").write_text("traj_opt: {boundary: {max_vel: 5.0, max_jerk: 120.0}}")
    found = nested(parameters_of(read_profile("super"), str(theirs), names_of(FACTS, np.zeros(3))))
    assert found["traj_opt"]["boundary"] == {"max_vel": 2.0, "max_jerk": 120.0, "max_acc": 4.0}


@pytest.mark.parametrize("value", ["null", "4294967296", "[1, null]"])
def test_a_parameter_that_ros_cannot_hold_is_refused_by_name(value, tmp_path):
    (theirs := tmp_path / "theirs.yaml").write_text(f"node: {{key: {value}}}")
    with pytest.raises(InputError, match="the parameter /node/key is"):
        parameters_of(read_profile("super"), str(theirs), names_of(FACTS, np.zeros(3)))


def test_a_path_holds_the_rest_of_the_route():
    vehicle = Vehicle(read_profile("ego"), FACTS.sensor, np.array([1, 0, 0]))
    _, path = vehicle.goal(0, np.array([[2.0, 0, 1], [3, 4, 1]]), np.zeros(3))
    assert [[*each["pose"]["position"].values()] for each in path["poses"]] == [[1, 0, 1], [2, 4, 1]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_profile_builds_on_another_however_it_was_saved(encoding, tmp_path):
    text = (
        "base: ego\r\nodometry:\r\n\ttopics: /vio\r\nparameters: {ego_planner_node/manager: {max_vel: 1}}\r\n"
    )
    (path := tmp_path / "mine.yaml").write_bytes(text.encode(encoding))
    found = read_profile(str(path))
    assert (found.odometry.topics, found.odometry.twist) == (["/vio"], "world")
    assert found.parameters == read_profile("ego").parameters | {"/ego_planner_node/manager/max_vel": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("base: egg", "did you mean 'ego'"),
        ("goal: {topic: /goal}", "needs odometry.topics"),
        ("base: ego\ndepth: {topik: /d}", "did you mean 'topic'"),
        ("base: ego\ndepth: {encoding: rgb8}", "depth.encoding 'rgb8'"),
        ("base: ego\ncloud: {stride: half}", "cloud.stride must be a whole number"),
        ("base: ego\ngoal: {topic: my goal}", "in place of 'my goal'"),
        ("base: ego\ngoal: {topic: /odom_world}", "a topic of its own"),
        ("base: ego\nbase: super", "given twice"),
        ("format: 2", "this version reads 1"),
        ("", "holds no data"),
    ],
)
def test_a_bad_profile_is_refused_by_name(text, message, tmp_path):
    (path := tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=f"mine.yaml: .*{message}"):
        read_profile(str(path))


def test_placeholders_do_arithmetic_and_nothing_else():
    names = {"v": 2.0, "file": "/a b"}
    given = ["{-v * (1 + 2) / 4}", "v:={v}", "{file}", "${HOME}", "{a: 1}"]
    assert substituted(given, names) == [-1.5, "v:=2.0", "/a b", "${HOME}", "{a: 1}"]
    assert substituted(["{min(v, 3) + max(v, 3)}", "{v},{v,w}"], names) == [5, "2.0,{v,w}"]
    for text in (
        "{w}",
        "{v.real}",
        "{exit()}",
        "{v ** 2}",
        "{1 / 0}",
        "{file * 9}",
        "{min(file, file)}",
        "{min()}",
    ):
        with pytest.raises(InputError):
            substituted(text, names)


def test_ego_gets_no_zero_for_a_pixel_that_says_nothing():
    scan = Scan.from_depth([[1.2345, np.inf, np.nan, -np.inf]], np.eye(3), np.eye(4), 8)
    vehicle = Vehicle(read_profile("ego"), FACTS.sensor, np.zeros(3))
    ((_, image),) = vehicle.frame(1.0, scan, ["/grid_map/depth", "/grid_map/cloud"])
    assert image["data"].tolist() in ([[1234, 65000, 1, 1]], [[1235, 65000, 1, 1]]) and image["step"] == 8


def test_a_thinned_cloud_holds_points_of_the_whole():
    depth = np.random.default_rng(0).uniform(1, 5, (60, 80))
    scan = Scan.from_depth(depth, FACTS.sensor.intrinsics, FACTS.sensor.mount + np.eye(4, k=3), 8)
    ((_, cloud),) = Vehicle(read_profile("super"), FACTS.sensor, np.ones(3)).frame(
        1, scan, ["/cloud_registered"]
    )
    assert np.allclose(
        cloud["data"][:, :3] + 1, scan.world_points.reshape(60, 80, 3)[::2, ::2].reshape(-1, 3), atol=1e-5
    )


def test_all_that_is_published_has_the_fields_of_ros_2():
    definitions = get_typestore(Stores.ROS2_JAZZY).fielddefs

    def check_fields(fields, kind):
        known = dict(definitions[kind][1])
        for name, value in fields.items():
            for item in value if isinstance(value, list) else [value]:
                detail = known[name][1]
                if isinstance(item, dict):
                    check_fields(item, detail if isinstance(detail, str) else detail[0][1])

    scan, state = Scan.from_depth(np.ones((2, 2)), np.eye(3), np.eye(4)), np.eye(13)[6]
    for name in ("standard", "ego", "super"):
        vehicle = Vehicle(read_profile(name), FACTS.sensor, np.zeros(3))
        kinds = {topic.name: topic.type.replace("/", "/msg/") for topic in vehicle.topics}
        messages = [*vehicle.state(1, state, kinds), *vehicle.frame(1, scan, kinds), *vehicle.mounting(1)]
        assert len(messages) >= 3
        for topic, fields in [*messages, vehicle.goal(1, np.ones((1, 3)), np.zeros(3))]:
            check_fields(fields, kinds[topic])


@pytest.mark.parametrize("name", ["standard", "super"])
def test_a_command_is_read_as_it_was_written(name):
    paths, row = read_profile(name).command, np.linspace(0.1, 1.4, 14)
    found = ros_fields.commanded(received(ros_fields.command({}, row, paths)), paths, np.zeros(14))
    assert found == pytest.approx(row if paths.jerk else row * ~np.isin(np.arange(14), [9, 10, 11]))


def test_a_nan_yaw_rate_is_none_and_a_whole_trajectory_is_refused():
    paths, row = read_profile("ego").command, np.array([*range(13), np.nan])
    assert ros_fields.commanded(received(ros_fields.command({}, row, paths)), paths, np.zeros(14))[13] == 0
    message = received(ros_fields.command({}, np.zeros(14), paths := read_profile("standard").command))
    message.points *= 2
    with pytest.raises(InputError, match="one of 2"):
        ros_fields.commanded(message, paths, np.zeros(14))


def test_the_relay_is_python_3_8_and_imports_nothing_of_ours():
    files = list(Path(ros_relay.__file__).parent.glob("*.py"))
    for file in files:
        ast.parse(text := file.read_text(), feature_version=(3, 8))
        assert "import simharness" not in text and "from simharness" not in text and "numpy" not in text
    assert len(files) > 3


def test_a_rigs_other_camera_goes_to_its_own_topic_or_else_to_the_cloud():
    near = replace(FACTS.sensor, max_range=FACTS.sensor.max_range / 2)
    vehicle = Vehicle(read_profile("standard"), FACTS.sensor, np.zeros(3), [near])
    scan = Scan.from_depth([[1.0, np.inf]], np.eye(3), np.eye(4), near.max_range, sensor=1)
    ((_, mounts),) = vehicle.mounting(0)
    assert [link["child_frame_id"] for link in mounts["transforms"]] == ["sensor", "sensor_1"]
    for topic in ("/camera/depth/image_1", "/points"):
        ((name, message),) = vehicle.frame(0, scan, ["/camera/depth/image", topic])
        assert (name, message["header"]["frame_id"]) == (topic, "sensor_1")
    assert message["width"] == 1  # its miss would pass for a hit
