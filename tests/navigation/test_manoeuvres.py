import numpy as np
import pytest

from simharness.navigation.manoeuvres import PLANNED_SINK, rest_to_rest, stops, swerves
from simharness.navigation.motion import Motion, sampled


def states(count=40):
    return np.random.default_rng(0).normal(size=(count, 12)) * np.repeat([5, 2, 2, 5], 3)


def assert_joins_and_ends_at_rest(flown, row):
    knots = np.cumsum(flown.durations)[:-1]
    for order in range(4):
        assert np.allclose(flown(0, order), row[3 * order : 3 * order + 3])
        assert np.allclose(flown(knots - 1e-9, order), flown(knots + 1e-9, order), atol=1e-5)
        assert order == 0 or np.allclose(flown(flown.duration, order), 0, atol=1e-8)


def test_stops_and_swerves_are_smooth_and_sampled_as_their_trajectories_are():
    rows = states()
    for options, starts in (
        (stops(rows, 6.0, 28.0), rows),
        (swerves(rows[0], rows[:, 6:9], np.full(40, 0.3), 6.0, 28.0), [rows[0]] * 40),
    ):
        samples, times = options.sample(3)
        for index, row in enumerate(starts):
            flown = options.trajectory(index)
            assert_joins_and_ends_at_rest(flown, row)
            assert np.allclose(
                np.hstack([flown(times[index], k) for k in range(4)]), samples[index], atol=1e-6
            )


def test_a_stop_takes_little_more_than_the_bang_bang_distance():
    stop = stops(np.array([[0, 0, 0, 12.0, *[0] * 8]]), 20.0, 1e4).trajectory(0)
    assert 12**2 / 40 < stop(stop.duration)[0] < 12**2 / 40 + 12 * 0.2


def test_a_climb_is_not_stopped_faster_than_gravity_can():
    stop = stops(np.array([[0, 0, 0, 2.0, 0, 14, *[0] * 6]]), 20.0, 100.0).trajectory(0)
    assert sampled(stop)[:, 8].min() == pytest.approx(-PLANNED_SINK, rel=0.02)


def test_the_rest_of_a_motion_is_the_same_curve():
    move = rest_to_rest(np.zeros(3), np.array([3.0, 1, 0]), 2.0, 6.0)
    whole = Motion("onward", move, sampled(move), passes=(0.1, 2.0), branch=100)
    assert np.linalg.norm(whole.rows[:, 3:6], axis=1).max() == pytest.approx(2, rel=1e-3)
    rest = whole.after(60)
    assert np.allclose(sampled(rest.trajectory), whole.rows[60:]) and (rest.passes, rest.branch) == (
        (1.5,),
        40,
    )
