from types import SimpleNamespace

import numpy as np
import pytest
from task_helpers import experiment
from world_helpers import box, write_obj

from simharness import Field, Scan
from simharness.results.replay import file
from simharness.tasks import replay_log
from simharness.tasks.map_history import MapHistory
from simharness.tasks.replan_log import ReplanLog
from simharness.worlds import load_world

WALL, GHOST = np.array([6.0, 2, 1]), np.array([4.5, 1, 1])


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    mesh = write_obj(tmp_path_factory.mktemp("room") / "room.obj", box([0, 0, 0], [6, 4, 3], flipped=True))
    return load_world(mesh, start=[1, 2, 1], goal=[5, 2, 1])


class Points(Field):
    held = None

    def distance(self, points):
        return np.linalg.norm(points[:, None] - self.held, axis=2).min(axis=1)


def scan_of(*hits):
    pose = np.eye(4)
    pose[:3, 3] = 1, 2, 1
    return Scan.from_points(np.array(hits) - pose[:3, 3], pose)


def spans_at(history, point):
    indices, spans = history.spans()
    return spans[np.abs(indices * history.size - point).max(axis=1) <= history.size / 2].tolist()


def test_cells_come_and_go_as_the_map_says_and_not_as_they_are_hit(world):
    history = MapHistory(world, mapper := Points())
    steps = [([WALL, GHOST], [GHOST]), ([WALL], [WALL, GHOST]), ([WALL], [WALL]), ([GHOST], [WALL, GHOST])]
    for now, (hits, held) in enumerate(steps):
        mapper.held = np.array(held)
        history.update(scan_of(*hits), now, 8)
    assert spans_at(history, WALL) == [[1, np.inf]] and spans_at(history, GHOST) == [[0, 2], [3, np.inf]]


def test_a_map_that_raises_leaves_the_hits(world):
    history = MapHistory(world, Points())
    history.update(scan_of(WALL, [400, 0, 0]), 2, 8)
    assert history.mapper is None and history.spans()[1].tolist() == [[2, np.inf]]


def test_a_long_flight_keeps_few_frames_with_the_first_and_the_last():
    log = replay_log.ReplayLog(SimpleNamespace(update=lambda *_: None), [8])
    frame = SimpleNamespace(scan=SimpleNamespace(sensor=None), image=np.array([[np.nan, -np.inf, 4, np.inf]]))
    for step in range(3001):
        log.add_frame(frame, step / 30)
    times = [time for time, _ in log.frames]
    assert 200 <= len(times) <= 400 and (times[0], times[-1]) == (0, 100) and np.diff(times).max() < 0.6
    assert log.frames[0][1].tolist() == [[0, 0, 127, 255]]


def test_a_navigators_yaw_scans_and_emergencies_reach_the_replay(world):
    log = replay_log.ReplayLog(MapHistory(world, None), [8], now=1.5)
    monitor = ReplanLog(experiment(world, "navigate"), SimpleNamespace(replay=log, update_seconds=[]))
    monitor.looked()
    monitor.emergency(240)
    replay = file._logged(log)
    assert (replay.looks.tolist(), replay.emergencies.tolist()) == ([1.5], [2])


def test_surface_cells_are_those_that_brute_force_finds():
    def ball(points):
        return np.linalg.norm(points - [0.3, 0.2, 0.1], axis=1) - 1

    corners, every = np.array([[-2.0] * 3, [2] * 3]), np.indices((41,) * 3).reshape(3, -1).T - 20
    size, found = file.surface_cells(ball, corners, 0.1)
    assert size == 0.1 and set(map(tuple, found)) == set(map(tuple, every[np.abs(ball(every * 0.1)) < 0.052]))
    size, found = file.surface_cells(ball, corners, 0.1, most=300)
    assert 200 < len(found) <= 300 and np.abs(ball(found * size)).max() < 0.6 * size


def test_too_long_a_history_is_merged(monkeypatch):
    monkeypatch.setattr(file, "MAX_CELLS", 40)
    line = np.outer(np.arange(100), [1, 0, 0])
    size, few, spans = file.merged(0.1, line, line[:, :1] + np.array([0.0, 5]))
    assert 25 < len(few) <= 40 and (spans.min(), spans.max()) == (0, 104)
    np.testing.assert_allclose(few[:, 0] * size, spans[:, 0] * 0.1, atol=size)
