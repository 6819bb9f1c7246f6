import json
import shutil
import struct
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from task_helpers import OPEN, perform, room, untimed

from simharness import InputError, navigation
from simharness.sim.config import SensorConfig

CHILD = Path(__file__).with_name("scripted_child.py")
EXAMPLE = Path(__file__).parents[2] / "examples" / "process_navigator.cpp"
LIDAR = SensorConfig(kind="lidar", width=128, height=32, max_range=5, rate_hz=10)


def fly(command, world=None, options=None, **changes):
    maker = partial(navigation.create, "process", command=command, **options or {})
    return perform(world or room(**OPEN), "navigate", None, None, make_navigator=maker, **changes)


def scripted(fault, folder, *arguments, timeout_s=10, **changes):
    command = [sys.executable, CHILD, fault, folder / "notes.json", *arguments]
    outcome = fly(command, None, {"timeout_s": timeout_s}, settings={"timeout_s": 0.3}, **changes)
    return outcome, json.loads((folder / "notes.json").read_text())


def is_running(pid):
    status = Path(f"/proc/{pid}/status")
    try:
        return "zombie" not in status.read_text()
    except OSError:
        return False


def have_ended(pids):
    deadline = time.monotonic() + 20
    while any(map(is_running, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return not any(map(is_running, pids))


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    if not shutil.which("g++"):
        pytest.skip("g++ is not installed")
    program = tmp_path_factory.mktemp("built") / "my navigator"
    subprocess.run(
        ["g++", "-O2", "-std=c++17", "-Wall", "-Wextra", "-Werror", EXAMPLE, "-o", program], check=True
    )
    return str(program)


def test_the_example_arrives_and_repeats_exactly(example):
    first, second = (
        fly(example, room(**OPEN, via=[[4, 5.2, 2]]), settings={"rules": "strict"}) for _ in "12"
    )
    assert first.status == "success" and np.array_equal(first.flight, second.flight)
    assert untimed(first) == untimed(second) and first.metrics["log/room_m"] > 1
    assert first.log.drawings["free way", True][0][1][0] == pytest.approx(OPEN["start"], abs=0.01)


@pytest.mark.parametrize("sensor", [{}, {"sensor": LIDAR}])
def test_the_example_sees_the_wall_where_it_is(example, sensor):
    outcome = fly(example, room(), **sensor)
    assert outcome.status == "no_path" and outcome.flight[-1, 1] == pytest.approx(4.83 - 0.35, abs=0.04)


def test_the_example_passes_the_check(example):
    assert (
        navigation.check_navigator(lambda facts: navigation.create("process", facts, command=example)) == []
    )


def test_the_messages_are_as_documented(tmp_path):
    scans = []
    _, notes = scripted("none", tmp_path, "$HOME; a b", on_scan=scans.append)
    facts = {name: values for name, *values in map(str.split, notes["facts"].splitlines())}
    assert notes["arguments"] == ["$HOME; a b"] and notes["facts"].startswith("protocol 1\n")
    assert facts["bounds"] == ["0", "0", "0", "10", "6", "3"] and facts["sensor.kind"] == ["depth"]
    assert float(*facts["a_emergency"]) == pytest.approx(1.4 * 9.81) and facts["sensor.blank_sky"] == ["0"]
    assert struct.unpack("<3d", bytes.fromhex(notes["GOAL"])) == tuple(OPEN["goal"])
    t, *pose, fx, _, cx, cy, reach, width, height = struct.unpack_from(
        "<18d2I", frame := bytes.fromhex(notes["DPTH"])
    )
    assert pose == pytest.approx([0, 0, 1, 1.2, -1, 0, 0, 4.8, 0, -1, 0, 1.4])
    assert (t, cx, cy, reach, width, height) == (0, 59.5, 44.5, 8, 120, 90)
    assert fx == pytest.approx(60 / np.tan(np.radians(43.5)))
    assert np.array_equal(np.frombuffer(frame[152:], "<f4").reshape(90, 120), scans[0].depth)


def test_a_rigs_sensors_are_described_and_each_frame_names_its_own(tmp_path):
    _, notes = scripted("none", tmp_path, rig=[SensorConfig(width=32, height=24, rate_hz=1), LIDAR])
    assert "sensors 2\n" in notes["facts"] and "sensors.1.kind lidar\n" in notes["facts"]
    assert notes["SENS"] == "00000000" and "DPTH" in notes and "PNTS" in notes


def test_a_cloud_comes_with_its_misses(tmp_path):
    cloud = bytes.fromhex(scripted("none", tmp_path, sensor=LIDAR)[1]["PNTS"])
    hits, misses = struct.unpack_from("<2I", cloud, 104)
    ranges = np.linalg.norm(np.frombuffer(cloud[112:], "<f4").reshape(hits + misses, 3), axis=1)
    assert hits + misses == 128 * 32 and ranges[:hits].min() == pytest.approx(1.2, abs=0.01)
    assert misses > 0 and np.allclose(ranges[hits:], 5)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("stillborn", "exited with status 4"),
        ("version", "speaks protocol 2"),
        ("exit", "exited with status 3"),
        ("crash", "killed by signal 9"),
        ("hang", "no answer within 1 s"),
        ("chatter", "no answer within 1 s"),
        ("print", "wrote b'hi"),
        ("short", "SETP with 3 bytes, not 116"),
        ("huge", "4,294,967,295 bytes"),
        ("nan", "position must be 3 finite numbers"),
        ("status", "the status 9"),
        ("fail", "failed: no map"),
        ("name", "=cmd()"),
        ("dots", "DOTS that cannot be read"),
    ],
)
def test_a_fault_is_an_error_with_its_cause_and_the_end_of_the_log(fault, cause, tmp_path):
    outcome, notes = scripted(fault, tmp_path, timeout_s=1 if "answer" in cause else 10)
    assert outcome.status == "error" and cause in outcome.message and outcome.message.endswith("last words")
    assert outcome.log.output == "last words\n" and not is_running(notes["pids"][0])
    assert fault in ("stillborn", "version") or len(outcome.flight) == 13


def test_a_child_that_logs_without_end_is_neither_blocked_nor_kept_whole(tmp_path):
    outcome, _ = scripted("flood", tmp_path)
    assert outcome.status == "timeout" and len(outcome.log.output) == 1 << 20


def test_all_that_the_child_started_ends_with_the_run(tmp_path):
    _, notes = scripted("family", tmp_path, timeout_s=1)
    assert len(notes["pids"]) == 3 and have_ended(notes["pids"])


def test_it_ends_too_when_we_are_killed(tmp_path):
    command = [sys.executable, str(CHILD), "family", str(notes := tmp_path / "notes.json")]
    program = f"""
import os, signal
from simharness.bridge.child import Child
child = Child({command}, "it")
child.send(b"FACT", [], 60)
child.receive([b"HELO"])
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == -9
    assert have_ended(json.loads(notes.read_text())["pids"])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (None, "needs navigator.command"),
        ("./nowhere", "cannot start ./nowhere"),
        ("a 'b", "split"),
        ([], "a program"),
    ],
)
def test_a_command_that_cannot_start_is_bad_input(command, message):
    with pytest.raises(InputError, match=message):
        fly(command)
