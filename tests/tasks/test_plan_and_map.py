import time
from functools import partial

import igl
import numpy as np
import pytest
from oren_scenes import free_points, orbit, true_distance
from scipy.spatial import KDTree
from task_helpers import SMALL, experiment, perform, room, untimed
from world_helpers import box

from simharness import GridField, Scan, load_map, load_seen, mappers
from simharness.core.handle import evaluate
from simharness.core.seen import SeenSpace
from simharness.formats.recording import RecordingWriter, open_recording
from simharness.mappers.base import PluginMapper
from simharness.navigation.airspace import Airspace
from simharness.planners.plugin import PluginPlanner
from simharness.sim.config import SensorConfig
from simharness.tasks import protocols
from simharness.tasks.map_file import save_map
from simharness.tasks.map_score import MapScorer

BRIEF = {"survey_s": 0.5}


def truth(world):
    return partial(mappers.create, "truth", vertices=world.vertices, faces=world.faces)


class Blind:
    """A mapper for which all is free."""

    def __init__(self, answer=5.0, fails_after=np.inf):
        self.answer, self.fails_after, self.frames = answer, fails_after, 0

    def integrate(self, scan):
        self.frames += 1
        if self.frames > self.fails_after:
            Scan.from_points([1, 2], np.eye(4))

    def distance(self, points):
        return np.full(len(points), self.answer)


@pytest.fixture(scope="module")
def main_job():
    setup = experiment(room(), mapper="oren")
    return setup, protocols.run(setup)


def test_the_main_job_flies_within_its_limits(main_job):
    setup, outcome = main_job
    assert outcome.status == "success", outcome.traceback
    world, flight, metrics = setup.world, outcome.flight, outcome.metrics
    assert np.allclose(flight[[0, -1], 1:4], [world.start, world.goal], atol=0.02)
    assert np.linalg.norm(flight[:, 7:10], axis=1).max() <= 4.04
    assert np.linalg.norm(flight[:, 10:13], axis=1).max() <= 6.06
    to_balls = np.linalg.norm(flight[:, None, 4:7] - outcome.corridor[:, :3], axis=2) - outcome.corridor[:, 3]
    assert to_balls.min(axis=1).max() <= 1e-6
    squared = igl.point_mesh_squared_distance(flight[:, 1:4].copy(), world.vertices, world.faces)[0]
    assert metrics["flight/min_clearance_m"] == pytest.approx(np.sqrt(squared.min()))
    assert metrics["flight/min_clearance_m"] > 0.3 and metrics["flight/tracking_rmse_m"] < 0.05
    assert metrics["map/f1"] > 0.97 and metrics["map/sdf_mae_m"] < 0.02
    assert outcome.seen.contains(flight[:, 1:4]).all()


def test_a_saved_map_gives_the_same_plan(main_job, tmp_path):
    setup, outcome = main_job
    save_map(outcome, setup, tmp_path / "map.npz")
    assert np.array_equal(load_seen(tmp_path).cells, outcome.seen.cells)
    again = perform(setup.world, mapper=partial(mappers.create, "saved", path=tmp_path))
    assert np.array_equal(again.corridor, outcome.corridor)
    assert "map/update_hz" not in again.metrics


def test_a_run_repeats_exactly():
    first, second = (perform(room(), "map", "oren", settings=BRIEF) for _ in range(2))
    assert untimed(first) == untimed(second) and first.metrics["map/frames"] == 15


def test_via_points_are_passed_without_stopping():
    world = room(via=[[3, 4.8, 2], [8, 4.8, 1], [2.5, 4.2, 1.2]])
    outcome = perform(world, mapper=truth(world))
    gaps, rows = KDTree(outcome.flight[:, 4:7]).query(world.via)
    assert outcome.status == "success" and gaps.max() < 0.02 and (np.diff(rows) > 0).all()
    assert np.linalg.norm(outcome.flight[rows, 7:10], axis=1).min() > 0.1


@pytest.mark.parametrize(
    ("world", "status", "hint"),
    [
        (room(start=[4.6, 1, 1.4]), "start_blocked", "0.23 m from an obstacle"),
        (room(goal=[5, 1, 1.4]), "goal_blocked", "inside an obstacle"),
        (room(box([4.83, 3.5, 0], [5.14, 6, 3])), "no_path", "clearance"),
    ],
)
def test_an_impossible_route_is_a_status(world, status, hint):
    outcome = perform(world, mapper=truth(world))
    assert (outcome.status, outcome.flight) == (status, None) and hint in outcome.message


def test_unseen_space_is_blocked_unless_asked():
    blind = partial(PluginMapper, Blind())
    blocked = perform(room(), mapper=blind, settings=BRIEF)
    assert blocked.status == "no_path" and "unknown=free" in blocked.message
    free = perform(room(), mapper=blind, settings=BRIEF, unknown="free")
    assert free.status == "collision" and free.metrics["map/f1"] == 0
    assert free.metrics["flight/min_clearance_m"] < 0.21


@pytest.mark.parametrize(("options", "reason"), [({"answer": np.nan}, "NaN"), ({"fails_after": 5}, "shape")])
def test_a_faulty_mapper_fails_the_run(options, reason):
    outcome = perform(room(), mapper=lambda: PluginMapper(Blind(**options)))
    assert outcome.status == "error" and reason in outcome.message and not outcome.metrics


def test_the_mapper_and_seen_space_get_the_faulty_frames_and_not_the_exact_ones():
    scans, dark = [], SensorConfig(**SMALL, dropout=1.0)
    spy = type("Spy", (Blind,), {"integrate": lambda self, scan: scans.append(scan)})
    outcome = perform(room(), "map", lambda: PluginMapper(spy()), settings=BRIEF, sensor=dark)
    assert not any(len(scan.points) for scan in scans[-15:])
    seen = outcome.seen.centres(np.argwhere(outcome.seen.cells))
    assert np.linalg.norm(seen - room().start, axis=1).max() <= 0.8 + 1e-9


def test_a_plan_keeps_the_whole_vehicle_out_of_unseen_space(tmp_path):
    """The map knows no obstacle, but a block across the straight line was never seen."""
    world, block = room(start=[1.2, 4.8, 1.4], goal=[8.8, 4.8, 1.4]), np.array([[2.5, 4.6, -9], [3.5, 9, 9]])
    setup = experiment(world, "map", lambda: PluginMapper(Blind()), settings=BRIEF)
    surveyed = protocols.run(setup)
    seen = surveyed.seen
    centres = seen.centres(np.indices(seen.cells.shape).reshape(3, -1).T)
    seen.cells[:] = (np.clip(centres, *block) != centres).any(axis=1).reshape(seen.cells.shape)
    save_map(surveyed, setup, tmp_path / "map.npz")
    balls = perform(world, mapper=partial(mappers.create, "saved", path=tmp_path)).corridor
    to_unseen = KDTree(seen.centres(np.argwhere(~seen.cells))).query(balls[:, :3])[0]
    assert (to_unseen - balls[:, 3]).min() == pytest.approx(0.2 + 0.05, abs=0.002)


def test_work_that_a_mapper_puts_off_until_a_query_is_timed_with_its_frame(monkeypatch):
    clock = [0.0]

    class Lazy(Blind):
        def distance(self, points):
            clock[0], self.frames = clock[0] + self.frames, 0
            return super().distance(points)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    assert perform(room(), "map", lambda: PluginMapper(Lazy()), settings=BRIEF).metrics["map/update_hz"] == 1


def test_a_planner_that_cuts_through_fails_the_run():
    straight = type("Straight", (), {"plan": lambda self, field, start, goal, clearance: [start, goal]})
    outcome = perform(room(), mapper=truth(room()), planner=lambda: PluginPlanner(straight()))
    assert outcome.status == "error" and "collides" in outcome.message


def test_a_map_offset_by_5_cm_scores_5_cm():
    world, scans = room(), []
    perform(world, "map", settings={"survey_s": 2}, on_scan=scans.append)
    scorer = MapScorer(world)
    for scan in scans:
        scorer.add(scan)

    def scores(offset):
        shifted = type("Shifted", (Blind,), {"distance": lambda self, p: world.distance(p) - offset})
        return scorer.score(PluginMapper(shifted()))

    exact, near, far = scores(0), scores(0.05), scores(0.15)
    assert exact["map/sdf_mae_m"] < 1e-9 and exact["map/f1"] > 0.97
    assert near["map/sdf_mae_m"] == pytest.approx(0.05) and near["map/overestimate_p99_m"] == 0
    assert scores(0.08)["map/completion_m"] == pytest.approx(0.083, abs=0.004)
    assert far["map/f1"] < 0.02


def test_a_recording_is_scored_on_frames_that_the_map_never_got(tmp_path):
    with RecordingWriter(tmp_path) as writer:
        for index, scan in enumerate(orbit(10, ball=False, reach=3.5)):
            held_out = index % 5 == 2
            lifted = scan.world_points + np.array([0, 0, 0.3 * held_out])
            writer.add(
                Scan.from_points(lifted - scan.origin, np.eye(4) + np.outer([*scan.origin, 0], [0, 0, 0, 1]))
            )
    outcome = perform(open_recording(tmp_path), "map", "oren")
    assert outcome.metrics["map/frames"] == 8
    assert outcome.metrics["map/heldout_error_m"] == pytest.approx(0.3, abs=0.01)
    assert (
        "map/heldout_error_m"
        not in perform(open_recording(tmp_path), "map", settings={"holdout_every": 0}).metrics
    )


def test_a_plugin_s_map_is_saved_as_samples(tmp_path):
    scene = type("Scene", (Blind,), {"distance": lambda self, points: true_distance(points - [5, 3, 0])})
    setup = experiment(room(), "map", lambda: PluginMapper(scene()), settings=BRIEF)
    save_map(protocols.run(setup), setup, tmp_path / "map.npz")
    points = free_points()
    assert (
        np.abs(load_map(tmp_path).distance(np.add(points, [5, 3, 0])) - true_distance(points)).mean() < 0.002
    )


def test_airspace_measures_unseen_space_exactly():
    rng = np.random.default_rng(0)
    seen, bounds = SeenSpace([[0, 0, 0], [5, 4, 3]]), np.array([[0.0, 0, 0], [5, 4, 3]])
    seen.cells[:] = rng.random(seen.cells.shape) > 3e-4
    points = rng.uniform(*bounds, (2000, 3))
    unseen = KDTree(seen.centres(np.argwhere(~seen.cells))).query(points)[0]
    occupied = np.zeros((50, 40, 30), bool)
    occupied[:, :, 0] = True
    floor = GridField(occupied, 0.1)
    airspace = Airspace(floor, bounds, 0.35, seen, radius=0.2)
    expected = np.minimum(floor.distance(points), unseen + 0.1)
    with airspace.compiled() as handle:
        assert np.allclose(evaluate(handle, points), expected, atol=1e-5)
    assert np.allclose(airspace.distance(points), expected, atol=1e-5)
