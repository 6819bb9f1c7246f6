"""The facts that every navigator is offered, and the rules that every one flies by."""

import runpy
import time
from dataclasses import fields
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from task_helpers import OPEN, SMALL, Blind, fly, perform, room
from world_helpers import box

from simharness import InputError, Setpoint, navigation
from simharness.metrics.motion import is_over_limit, sustained_speed
from simharness.navigation.plugin import aged
from simharness.sim.config import Disturbances, SensorConfig, VehicleConfig
from simharness.tasks import replanning
from simharness.tasks.experiment import Limits

EXAMPLE = Path(__file__).parents[2] / "examples" / "straight_navigator.py"
STRICT = {"rules": "strict"}


def offered(world, **changes):
    given = []
    perform(
        world,
        "navigate",
        make_navigator=lambda facts: given.append(facts) or Blind(),
        settings={"timeout_s": 0.02},
        **changes,
    )
    return given[-1]


def test_the_facts_describe_the_sensor_and_the_vehicle():
    sensor = SensorConfig(**SMALL, fov_deg=90, tilt=30, blank_sky=True, latency_s=0.05)
    world = room(via=[[3, 5, 2]])
    facts = offered(world, sensor=sensor, vehicle=VehicleConfig(mass=2, thrust_to_weight=2))
    assert facts.sensor.intrinsics[0, 0] == pytest.approx(60) and facts.sensor.blank_sky
    assert facts.sensor.mount[:3, 2] == pytest.approx([np.sqrt(0.75), 0, 0.5])
    assert facts.a_emergency == pytest.approx(0.7 * 9.81) and facts.airframe.mass == pytest.approx(2)
    assert np.array_equal(facts.route, [[3, 5, 2], world.goal]) and facts.sensor.latency_s == 0.05


def test_the_airframe_is_the_one_that_the_controller_is_told():
    assert abs(offered(room(), disturbances=Disturbances(mass_error=0.3)).airframe.mass - 1) > 0.01


def test_ours_is_told_nothing_that_depends_on_the_mesh(monkeypatch):
    told = []

    def spy(*stages, monitor, seen, optimizer, **options):
        told.append((options, seen.cells.copy()))
        return navigation.Navigator(*stages, monitor=monitor, seen=seen, optimizer=optimizer, **options)

    monkeypatch.setattr(replanning, "Navigator", spy)
    for world in (room(), room(box([0, 1, 0], [0.7, 2, 3]))):
        perform(world, "navigate", settings={"timeout_s": 0.02, "keep_map": False})
    assert told[0][0] == told[1][0] and not told[0][1].any() and not told[1][1].any()


def test_a_newer_fact_never_replaces_a_plug_in_s_own_default_or_option(registries):
    given = []

    @navigation.register("old")
    def old(log, a_emergency, sensor="front", delay=7, v_max=1):
        given.append((log, round(a_emergency, 1), sensor, delay, v_max))
        return Blind()

    maker = partial(navigation.create, "old", log="mine.txt")
    perform(room(), "navigate", make_navigator=maker, settings={"timeout_s": 0.02})
    assert given[-1] == ("mine.txt", 13.7, "front", 7, 4.0)


def test_check_navigator_offers_every_fact():
    def asks_for_all(facts, sensor, route, airframe, delay, log, a_emergency):
        assert all(getattr(facts, each.name) is not None for each in fields(facts))
        return navigation.create("primitives", facts)

    assert navigation.check_navigator(asks_for_all) == []


def test_update_gets_the_estimated_attitude_if_it_asks_and_the_outcome_keeps_it():
    class Curious(Blind):
        def update(self, t, position, velocity, yaw, attitude, rates):
            heard.append([t, *position, *attitude, *velocity])
            return super().update(t, position, velocity, yaw)

    heard, noisy = [], Disturbances(attitude_noise=0.02, position_noise=0.01)
    outcome = fly(room(**OPEN), Curious, disturbances=noisy, settings={"timeout_s": 1})
    assert np.array_equal(outcome.state[:, :11], heard[1:])
    estimated, true = (Rotation.from_quat(outcome.state[:, at : at + 4]) for at in (4, 11))
    assert 0.005 < (estimated * true.inv()).magnitude().mean() < 0.08
    # The true thrust axis is where the true acceleration points, but for drag.
    push = np.gradient(np.gradient(outcome.flight[:, 1:4], axis=0), axis=0) * 120**2 + [0, 0, 9.81]
    axis = true.apply([0, 0, 1])
    assert np.abs(axis[:, 0]).max() > 0.3
    assert np.median(np.abs(push[:, 0] / np.linalg.norm(push, axis=1) - axis[:, 0])) < 0.07


@pytest.mark.parametrize(
    ("speed", "limit", "is_over"),
    [(2.19, 2, False), (2.21, 2, True), (1.19, 1, False), (4.3, 4, False), (4.5, 4, True)],
)
def test_a_speed_is_over_by_both_a_share_and_an_amount(speed, limit, is_over):
    assert is_over_limit(speed, limit) == is_over


def test_sustained_speed_is_the_path_of_the_fastest_second():
    flight = np.zeros((361, 13))
    flight[:, 0] = times = np.arange(361) / 120
    flight[:, 1] = times**2
    assert sustained_speed(flight) == pytest.approx(9 - 4)
    flight[:, 1:3] = np.column_stack([np.cos(6 * times), np.sin(6 * times)])  # it goes nowhere
    assert sustained_speed(flight) == pytest.approx(6, rel=1e-3)


def cruising(speed):
    """The example navigator, whatever the run's limit."""
    return partial(runpy.run_path(str(EXAMPLE))["Straight"], 0.35, speed, 6.0)


def test_strict_rules_end_a_flight_at_the_first_second_that_is_too_fast(registries):
    limits = Limits(v_max=2)
    lenient, strict = (
        fly(room(**OPEN), cruising(3.3), limits=limits, settings=rules) for rules in ({}, STRICT)
    )
    assert lenient.status == "success" and lenient.metrics["flight/sustained_speed_mps"] > 3
    assert strict.status == "over_limits" and "limits.v_max is 2" in strict.message
    assert strict.metrics["flight/sustained_speed_mps"] == pytest.approx(2.2, abs=0.03)
    assert fly(room(**OPEN), cruising(1.9), limits=limits, settings=STRICT).status == "success"


class Clocked(Blind):
    def __init__(self, sleeps=(), seconds=0.25):
        super().__init__()
        self.sleeps, self.seconds, self.frames, self.times = list(sleeps), seconds, [], []

    def observe(self, scan, t):
        self.frames.append((t, len(self.times)))

    def update(self, t, position, velocity, yaw):
        self.times.append(t)
        if self.sleeps and t >= self.sleeps[0]:
            time.sleep(self.seconds)
            self.sleeps.pop(0)
        return Setpoint([1.2, 4.8, 1.4 + t / 10], [0, 0, 0], [0, 0, 0], 0)


def clocked(sleeps=(), **settings):
    made = []
    outcome = fly(
        room(**OPEN), lambda: made.append(Clocked(sleeps)) or made[-1], settings={"timeout_s": 1} | settings
    )
    return outcome, made[-1]


@pytest.mark.parametrize(("rules", "delay"), [("default", 0), ("strict", 0.25)])
def test_strict_rules_hold_back_every_frame_and_the_start(rules, delay):
    _, navigator = clocked(rules=rules, delay_s=0.25)
    assert navigator.times[0] == delay and len(navigator.frames) > 20
    assert [navigator.times[step] - taken for taken, step in navigator.frames] == pytest.approx(
        [delay] * len(navigator.frames)
    )


def test_under_strict_rules_a_slow_update_gives_its_setpoint_late():
    def lag(rules):
        outcome, _ = clocked([0.3], rules=rules, latency="measured")
        assert outcome.metrics["map/dropped_frames"] >= 6
        return (outcome.flight[:, 0] - 10 * (outcome.flight[:, 6] - 1.4)).max()

    assert lag("default") < 1e-6 and lag("strict") > 0.24


def test_frames_that_fill_the_processor_still_leave_it_an_update_each():
    class Slow(Clocked):
        def observe(self, scan, t):
            super().observe(scan, t)
            time.sleep(0.033)

    made = []
    settings = STRICT | {"latency": "measured", "timeout_s": 0.5}
    fly(room(**OPEN), lambda: made.append(Slow()) or made[-1], settings=settings)
    assert {taken for taken, _ in made[-1].frames} <= {*made[-1].times}


def test_a_plug_in_may_call_its_yaw_what_it_likes():
    odd = type(
        "Odd", (Blind,), {"update": lambda self, t, p, v, attitude: Setpoint(p, v, [0, 0, 0], attitude)}
    )
    assert fly(room(), odd, settings={"timeout_s": 0.1}).status == "timeout"


def test_a_late_setpoint_coasts_and_then_holds():
    row = np.array([0, 0, 1, 2, 0, 0, 4, 0, 0, 0, 0, 0, 0.5, 1.0])
    assert aged(row, 0.05)[[0, 3, 12]] == pytest.approx([0.105, 2.2, 0.55])
    assert aged(row, 3) == pytest.approx([0.22, 0, 1, *[0] * 9, 0.6, 0])


def test_ours_flies_by_the_same_rule_and_pays_the_delay_once(monkeypatch):
    delays, taken, ages = [], [], []

    class Spy(navigation.Navigator):
        def __init__(self, *stages, delay, **options):
            delays.append(delay)
            super().__init__(*stages, delay=delay, **options)

        def observe(self, scan, t):
            taken.append(t)
            super().observe(scan, t)

        def update(self, t, *state):
            ages.extend(t - each for each in taken)  # an update follows each frame, in the same step
            taken.clear()
            return super().update(t, *state)

    monkeypatch.setattr(replanning, "Navigator", Spy)
    outcome = perform(room(via=[[3, 5, 2]]), "navigate", settings=STRICT | {"keep_map": False})
    assert outcome.status == "success" and delays == [0]
    assert ages and ages == pytest.approx([0.1] * len(ages))
    assert np.allclose(outcome.trajectory(outcome.flight[:, 0]), outcome.flight[:, 4:7], atol=1e-6)


def test_an_unknown_rule_is_refused():
    with pytest.raises(InputError, match="did you mean 'strict'"):
        fly(room(), Blind, settings={"rules": "strikt"})
