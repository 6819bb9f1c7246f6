from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import KDTree
from task_helpers import SMALL, Blind, experiment, fly, perform, room, untimed
from world_helpers import box

from simharness import InputError, navigation
from simharness.controllers.geometric import Geometric
from simharness.core.seen import SeenSpace
from simharness.mappers.base import PluginMapper
from simharness.sim.config import Disturbances, SensorConfig
from simharness.sim.pilot import Pilot
from simharness.sim.presets import SENSORS
from simharness.tasks import latency, replan_log
from simharness.tasks.experiment import Limits
from simharness.tasks.outcome import Outcome

NOISY = replace(SENSORS["depth_noisy"], **SMALL)


@pytest.fixture(scope="module")
def flown():
    scans = []
    return perform(room(), "navigate", "oren", sensor=NOISY, on_scan=scans.append), scans


def test_it_reaches_the_goal_with_a_noisy_sensor(flown):
    outcome, _ = flown
    assert outcome.status == "success", outcome.traceback or outcome.message
    assert np.allclose(outcome.flight[-1, 1:4], room().goal, atol=0.03)
    assert outcome.metrics["flight/min_clearance_m"] > 0.25 and outcome.metrics["plan/replans"] > 2


def test_the_reference_is_smooth_through_jerk_and_within_limits(flown):
    reference, flight = flown[0].trajectory, flown[0].flight
    knots = np.cumsum(reference.durations)[:-1]
    for derivative in range(4):
        assert np.allclose(
            reference(knots - 1e-9, derivative), reference(knots + 1e-9, derivative), atol=1e-4
        )
    assert np.allclose(reference(flight[:, 0]), flight[:, 4:7], atol=1e-6)
    assert np.linalg.norm(flight[:, 7:10], axis=1).max() <= 4.04
    assert np.linalg.norm(flight[:, 10:13], axis=1).max() <= 6.06


def test_it_flies_only_where_it_had_already_looked(flown):
    outcome, scans = flown
    seen = SeenSpace(room().bounds)
    seen.add_ball(room().start, 0.8)
    for frame, scan in enumerate(scans):
        seen.integrate(scan)
        assert seen.contains(outcome.flight[4 * frame : 4 * frame + 16, 4:7]).all()


def test_it_repeats_exactly():
    first, second = (perform(room(), "navigate", sensor=NOISY) for _ in range(2))
    assert first.status == "success" and untimed(first) == untimed(second)


@pytest.mark.slow
def test_it_backs_out_of_a_dead_end():
    walls = box([4.83, 3.5, 0], [5.14, 4.4, 3]), box([2.5, 2.8, 0], [4.9, 3, 3])
    outcome = perform(room(*walls, start=[4, 1.4, 1.4]), "navigate")
    assert outcome.status == "success" and outcome.flight[:, 1].min() < 2.3


@pytest.mark.slow
def test_it_passes_via_points_in_order_round_a_loop():
    world = room(via=[[3.5, 4.8, 1.6], [8, 4.8, 1.2]], goal=[1.2, 1.5, 1.4])
    outcome = perform(world, "navigate", sensor=replace(SENSORS["lidar"], width=256))
    gaps, rows = KDTree(outcome.flight[:, 4:7]).query(world.via)
    assert outcome.status == "success" and gaps.max() < 0.02 and rows[0] < rows[1]
    assert np.linalg.norm(outcome.flight[rows[0], 7:10]) > 0.3


def test_it_gives_up_when_there_is_no_way():
    outcome = perform(room(box([4.83, 3.5, 0], [5.14, 6, 3])), "navigate")
    assert outcome.status == "no_path" and outcome.metrics["flight/min_clearance_m"] > 0.25


def test_a_blind_vehicle_looks_around_and_stays_in_the_space_known_to_be_free():
    outcome = perform(room(), "navigate", sensor=SensorConfig(width=16, height=12, dropout=1.0))
    assert outcome.status == "no_path" and abs(outcome.yaw[-1]) > 2.5 * 2 * np.pi
    assert 3 <= outcome.metrics["plan/looks"] <= 7
    assert np.linalg.norm(outcome.flight[:, 1:4] - room().start, axis=1).max() < 0.8 - 0.2


def test_it_takes_off_from_the_floor_and_lands_on_it_with_a_wrong_model():
    world = room(start=[1.2, 1.5, 0.2], goal=[3.8, 4, 0])
    outcome = perform(world, "navigate", disturbances=Disturbances(mass_error=0.1), seed=2)
    assert outcome.status == "success" and outcome.metrics["flight/near_misses"] == 0, outcome.message
    assert outcome.flight[:, 3].max() > 0.45 and outcome.flight[-1, 3] < 0.26


def test_only_a_gentle_touch_near_a_pad_is_no_collision():
    def sinks(x, speed):
        with Pilot(room(start=[x, 1.5, 0.6])) as pilot:
            pilot.env.allow_touchdown(np.array([[1.2, 1.5, 0.2]]))
            setpoints = np.zeros((240, 14))
            setpoints[:, :3] = [x, 1.5, 0.6] - np.outer(np.arange(240) / 120, [0, 0, speed])
            setpoints[:, 5] = -speed
            pilot.fly(setpoints)
            return pilot.collided

    assert [sinks(1.2, 0.3), sinks(1.2, 2.0), sinks(3.0, 0.3)] == [False, True, True]


def test_unsafe_time_and_emergencies_are_counted():
    outcome = Outcome(flight=np.zeros((241, 13)))
    log = replan_log.ReplanLog(experiment(room(), "navigate"), outcome)
    for tick, is_safe in ((12, True), (24, False), (36, False), (48, True), (228, False)):
        log.judged(tick, is_safe)
    log.emergency(36)
    log.report()
    assert (outcome.metrics["plan/unsafe_s"], outcome.metrics["plan/emergency_stops"]) == (0.3, 1)


def test_it_times_out():
    outcome = perform(room(), "navigate", settings={"timeout_s": 1})
    assert outcome.status == "timeout" and outcome.metrics["flight/duration_s"] == pytest.approx(1, abs=0.05)


def test_it_evades_when_the_map_closes_in():
    """The start is clear in truth, but the grid puts the wall inside the clearance."""
    outcome = perform(
        room(start=[4.47, 1.5, 1.4], goal=[1.2, 4, 1.4]), "navigate", settings={"timeout_s": 40}
    )
    assert outcome.status == "success", outcome.message


def test_it_holds_its_course_in_wind():
    outcome = perform(room(), "navigate", disturbances=Disturbances(wind=[2, 3, 0], gust=0.5, drift=0.005))
    assert outcome.status == "success" and outcome.metrics["flight/min_clearance_m"] > 0.22


def test_measured_time_drops_frames_and_late_plans(monkeypatch):
    readings = []

    def slow_clock():
        readings.append(None)
        return 0.07 * len(readings)

    monkeypatch.setattr(replan_log, "time", SimpleNamespace(perf_counter=slow_clock))
    # The loop's clock moves only with mapping and planning, and not with each control step.
    monkeypatch.setattr(latency, "time", SimpleNamespace(perf_counter=lambda: 0.07 * len(readings)))
    outcome = perform(room(), "navigate", settings={"latency": "measured"})
    assert outcome.status == "success" and outcome.metrics["plan/late"] > 0
    assert outcome.metrics["map/dropped_frames"] > 1.9 * outcome.metrics["map/frames"]


def test_a_vehicle_that_hangs_off_its_setpoint_has_not_arrived():
    class Sagging(Geometric):
        def thrusts(self, state, setpoint):
            return super().thrusts(state, setpoint - 0.3 * np.eye(14)[2])

    world = room(goal=[3, 1.5, 1.4])
    outcome = perform(world, "navigate", settings={"timeout_s": 6}, make_controller=Sagging)
    assert outcome.status == "timeout" and np.allclose(outcome.flight[-1, 4:7], world.goal)


def test_a_landing_under_drift_ends_on_the_floor_and_hovering_over_it_is_no_arrival():
    world = room(goal=[3.8, 4, 0])
    drifting = {"disturbances": Disturbances(drift_rate=0.05), "seed": 1, "settings": {"timeout_s": 9}}
    outcome = perform(world, "navigate", **drifting)
    assert outcome.status == "success" and outcome.flight[-1, 3] < 0.26
    assert abs(outcome.state[-1, 3] - outcome.flight[-1, 3]) > 0.06  # the goal's height would have misled it
    told = []

    class Hovering(Blind):
        def set_goal(self, goal, land):
            told.append(land)
            super().set_goal(goal + np.array([0, 0, 0.16]))

    assert fly(world, Hovering, settings={"timeout_s": 4}).status == "timeout" and told[-1] is True


@pytest.mark.parametrize(
    "navigator", [None, partial(navigation.create, "primitives")], ids=["ours", "primitives"]
)
def test_limits_yaw_rate_holds(navigator):
    slow = {"limits": Limits(yaw_rate=0.5), "settings": {"timeout_s": 1.5}, "make_navigator": navigator}
    outcome = perform(room(start=[8.8, 1.5, 1.4], goal=[7, 4.5, 1.4], via=[[7, 1, 1.4]]), "navigate", **slow)
    assert np.abs(np.diff(outcome.yaw)).max() * 120 == pytest.approx(0.5)


@pytest.mark.parametrize("task", ["map", "navigate"])
def test_an_input_error_in_a_mappers_distance_is_the_mappers_fault(task):
    def distance(points):
        raise InputError("a misuse of the library")

    mapper = PluginMapper(SimpleNamespace(integrate=lambda scan: None, distance=distance))
    outcome = perform(room(), task, lambda: mapper)
    assert outcome.status == "error" and "misuse" in outcome.message
