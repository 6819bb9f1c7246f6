"""Each cause of a failure, from a flight that is made to fail that way."""

import numpy as np
import pytest
from task_helpers import OPEN, Blind, fly, room

from simharness import Setpoint
from simharness.sim.config import Disturbances, SensorConfig
from simharness.worlds.movers import Mover

WALL_X = 4.83


def camera(**changes):
    return SensorConfig(width=48, height=36, rate_hz=15, **changes)


def scripted(place, yaw=lambda t: 0.0):
    """A navigator whose setpoint is a function of the time, with its true derivatives."""

    class Scripted(Blind):
        def update(self, t, *state):
            before, now, after = (np.array(place(max(t + step, 0)), float) for step in (-0.01, 0, 0.01))
            return Setpoint(now, (after - before) / 0.02, (after - 2 * now + before) / 1e-4, yaw(t))

    return Scripted


def smooth(t, first, last):
    share = np.clip((t - first) / (last - first), 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


def failed(world, navigator, sensor=None, timeout_s=14, rules="default", **changes):
    settings = {"timeout_s": timeout_s, "rules": rules}
    return fly(world, navigator, sensor=sensor or camera(), settings=settings, **changes)


@pytest.mark.parametrize(
    ("sensor", "cause"),
    [
        ({}, "seen_and_hit"),
        ({"max_range": 0.6}, "seen_too_late"),
        ({"rotation": [0, 0, 180]}, "never_in_view"),
    ],
)
def test_one_flight_into_a_wall_is_judged_by_what_the_sensor_showed(sensor, cause):
    outcome = failed(room(), scripted(lambda t: [1.2 + 7 * smooth(t, 0, 4), 1.5, 1.4]), camera(**sensor))
    assert (outcome.status, outcome.cause, outcome.failed_at_s) == ("collision", cause, outcome.flight[-1, 0])


def test_a_mover_that_runs_into_a_hovering_vehicle():
    world = room(movers=(Mover([[3, 1.5, 1.4], [0.5, 1.5, 1.4]], 1.0, 0.2),))
    assert failed(world, lambda: Blind(1e-6)).cause == "obstacle_moved"


def test_a_wind_that_blows_it_off_a_clear_reference():
    world = room(start=[WALL_X - 0.36, 1.5, 1.4])
    outcome = failed(world, lambda: Blind(1e-6), disturbances=Disturbances(wind=[40, 0, 0]))
    assert (outcome.status, outcome.cause) == ("collision", "tracking_error")


def test_a_setpoint_beyond_a_wall_is_no_tracking_error():
    assert failed(room(), lambda: Blind(1e6)).cause == "seen_and_hit"


def test_nor_is_leading_a_reference_that_is_heading_into_a_wall():
    class Eager(scripted(lambda t: [1.2 + 7 * smooth(t, 0, 4), 1.5, 1.4])):
        def update(self, t, *state):
            exact = super().update(t, *state)
            return Setpoint(exact.position, 1.1 * exact.velocity, exact.acceleration, exact.yaw)

    outcome = failed(room(), Eager)
    assert WALL_X - outcome.flight[-1, 4] > 0.25 and outcome.cause == "seen_and_hit"


def test_a_wall_that_drift_has_brought_nearer_since_it_was_seen():
    """It looks at the wall, turns away, and paces beside it until the estimate has slipped into it."""
    pacing = scripted(
        lambda t: [3 + 1.3 * smooth(t, 0, 2), 1.8 + smooth(t, 1, 3) * np.sin(1.5 * t), 1.4],
        lambda t: np.pi * smooth(t, 0.5, 2.5),
    )
    outcome = failed(room(start=[3, 1.8, 1.4]), pacing, disturbances=Disturbances(drift_rate=0.08))
    assert outcome.cause == "drift" and outcome.flight[-1, 1] == pytest.approx(WALL_X - 0.2, abs=0.01)


def test_a_vehicle_that_stops_is_stuck_from_then_and_is_not_offered_more_time():
    outcome = failed(room(), scripted(lambda t: [1.2 + 3 * smooth(t, 0, 3), 1.5, 1.4]))
    assert (outcome.status, outcome.cause) == ("timeout", "stuck") and "timeout_s" not in outcome.message
    assert outcome.failed_at_s == pytest.approx(2.8, abs=0.1)  # when its speed falls to 0.1 m/s


def test_a_vehicle_that_circles_wanders():
    circling = scripted(
        lambda t: [2.6 - 1.4 * np.cos(turn := t * smooth(t, 0, 2)), 3 + 1.4 * np.sin(turn), 1.4]
    )
    outcome = failed(room(start=[1.2, 3, 1.4]), circling, timeout_s=13)
    assert outcome.cause == "wandering" and outcome.failed_at_s < 4


def test_only_a_vehicle_that_is_still_on_its_way_is_offered_more_time():
    outcome = failed(room(**OPEN), lambda: Blind(1.0), timeout_s=4)
    assert outcome.cause == "too_slow" and "task.timeout_s allows more" in outcome.message


def test_a_reference_past_the_speed_limit_and_a_flight_that_arrives():
    dash = scripted(lambda t: [1.2 + 7.6 * smooth(t, 0, 2.5), 4.8, 1.4])
    assert failed(room(**OPEN), dash, rules="strict").cause == "too_fast"
    assert (outcome := failed(room(**OPEN), Blind)).status == "success" and outcome.cause is None
