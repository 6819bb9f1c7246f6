"""Several sensors on one vehicle, from the rig's file to the exports."""

from collections import Counter

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from task_helpers import OPEN, Blind, perform, room
from world_helpers import box, write_obj

from simharness import InputError, export, navigation, run
from simharness.formats.recording import open_recording
from simharness.results import read_run
from simharness.results.replay.file import read_replay
from simharness.sim.pilot import Pilot
from simharness.sim.rig import load_rig
from simharness.worlds import World

SMALL = {"width": 64, "height": 48, "rate_hz": 10}
UP, DOWN = ({**SMALL, "rotation": [0, pitch, 0]} for pitch in (-90, 90))
RIG = """sensors:
  - {width: 64, height: 48, position: [0.1, 0, 0], rate_hz: 15}
  - {preset: lidar, width: 200, height: 48, latency_s: 0.05}   # 10 Hz
  - {preset: d435, width: 48, height: 32, rotation: [0, 90, 0], rate_hz: 10}
"""


def test_each_sensor_looks_from_its_own_place_along_its_own_axis():
    placed = {"width": 33, "height": 33, "position": [0.1, 0.15, -0.05]}
    turns = [0, 0, 0], [0, 90, 0], [0, -90, 0], [0, 0, 90], [0, 90, 90], [90, 0, 180]
    with Pilot(room(), load_rig([placed | {"rotation": turn} for turn in turns])) as pilot:
        pilot.reset([2, 1, 1.2], 0.0)
        scans = [pilot.sense(index).scan for index in pilot.due()]
    assert [scan.depth[16, 16] for scan in scans] == pytest.approx(
        [2.73, 1.15, 1.85, 4.85, 1.15, 2.1], abs=1e-3
    )
    assert [scan.sensor for scan in scans] == [*range(6)]
    assert max(room().distance(scan.world_points).max() for scan in scans) < 1e-3


def test_sensors_that_are_alike_draw_their_own_noise():
    with Pilot(room(), load_rig([SMALL, SMALL, SMALL | {"noise": 0}], "field")) as pilot:
        first, second, _ = (pilot.sense(index).scan.depth for index in range(3))
        assert [sensor.noise > 0 for sensor in pilot.env.sensor_configs] == [True, True, False]
    assert (first != second).mean() > 0.5


def test_a_navigator_is_told_of_each_sensor_and_gets_its_frames_at_its_rate_and_age():
    frames, told = [], []

    class Noting(Blind):
        def observe(self, scan, t):
            frames.append((scan.sensor, len(self.states) / 120 - t))

    def make(facts):
        told[:], frames[:] = facts.sensors, []
        return Noting()

    rig = load_rig([SMALL | {"rate_hz": 15}, DOWN | {"latency_s": 0.05}])
    perform(room(**OPEN), "navigate", None, None, {"timeout_s": 1.0}, make_navigator=make, rig=rig)
    assert Counter(sensor for sensor, _ in frames) == {0: 15, 1: 10}
    assert dict(frames) == pytest.approx({0: 0, 1: 0.05})
    assert [sensor.mount[2, 2] for sensor in told] == pytest.approx([0, -1])


SHAFT = [[-0.75, -0.75, 0], [0.75, 0.75, 8]]


@pytest.mark.parametrize(("navigator", "heights"), [(None, (1, 7)), (None, (7, 1)), ("primitives", (7, 1))])
def test_with_cameras_up_and_down_a_narrow_shaft_is_flown_straight(navigator, heights):
    world = World("shaft", *box(*SHAFT, flipped=True), SHAFT, *([0, 0, z] for z in heights))
    make = navigator and (lambda facts: navigation.create(navigator, facts))
    settings = {"timeout_s": 15, "keep_map": False}
    outcome = perform(
        world, "navigate", settings=settings, make_navigator=make, rig=load_rig([SMALL, UP, DOWN])
    )
    assert outcome.status == "success" and outcome.metrics["flight/path_m"] < 8


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    (folder / "my rig.yaml").write_text(RIG, "utf-16")
    world = "env=file", f"env.path={write_obj(folder / 'room.obj', box([0, 0, 0], [5, 3, 2.5]))}"
    route = "env.start=[1,1.5,1.2]", "env.goal=[4,1.5,1.2]", "task=navigate", "mapper=octomap", "record=true"
    assert run.main([*world, *route, f"rig={folder / 'my rig.yaml'}", f"hydra.run.dir={folder / 'run'}"]) == 0
    (folder / "my rig.yaml").unlink()
    return read_run(folder / "run")


def test_the_map_the_recording_and_the_replay_hold_every_sensor(flown):
    counts = Counter(scan.sensor for scan in open_recording(flown.folder / "recording"))
    assert flown.status == "success" and counts.total() == flown.metrics["map/frames"]
    assert [counts[index] / flown.metrics["flight/duration_s"] for index in range(3)] == pytest.approx(
        [15, 10, 10], abs=1
    )
    assert read_replay(flown).frames[-1].reshape(2, 48, 2, 64).any(axis=(1, 3)).tolist() == [
        [True, True],
        [True, False],
    ]


def test_a_runs_config_holds_its_rig(flown, capsys):
    assert run.main([f"--config-path={flown.folder}", "--cfg=job"]) == 0
    assert capsys.readouterr().out.count("kind: lidar") == 1


def test_a_bag_has_each_sensor_on_its_own_topic_at_its_own_rate(flown, tmp_path, capsys):
    assert export.main([str(flown.folder), str(tmp_path / "rig.bag")]) == 0
    with AnyReader([tmp_path / "rig.bag"]) as bag:
        stamps = [(connection.topic, time / 1e9) for connection, time, _ in bag.messages()]
    rates = {"/camera/depth/image_rect_raw": 15, "/points_1": 10, "/camera_2/depth/image_rect_raw": 10}
    for topic, rate in rates.items():
        assert 1 / np.median(np.diff([time for name, time in stamps if name == topic])) == pytest.approx(rate)
    assert export.main([str(flown.folder), str(tmp_path / "tum"), "--layout=tum"]) == 2
    assert "one camera" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sensors: []", "from 1 to 8"),
        ("cameras: [d435]", "key 'cameras'"),
        ("sensors: [d435, {preset: d345}]", "sensor 1 of the rig: .*d435"),
        ("sensors: [{rotation: [0, 90]}]", "rotation"),
        ("sensors: [{position: [100, 0, 0]}]", "in metres"),
        ("sensors: [{rate: 10}]", "rate_hz"),
        ("sensors: [{blank_sky: maybe}]", "true or false"),
    ],
)
def test_a_bad_rig_is_refused_by_its_cause(text, cause, tmp_path):
    (path := tmp_path / "rig.yaml").write_text(text)
    with pytest.raises(InputError, match=f"rig.yaml: .*{cause}"):
        load_rig(path)


def test_a_list_of_sensors_or_a_sensor_beside_a_rig_is_refused(tmp_path, capsys):
    (path := tmp_path / "rig.yaml").write_text(RIG)
    for overrides in (["sensor=[d435,mid360]"], [f"rig={path}", "sensor.width=100"]):
        assert run.main([*overrides, f"hydra.run.dir={tmp_path / 'run'}"]) == 2
        assert "rig" in capsys.readouterr().err
