"""The yardsticks of the optimiser's suite, against closed forms."""

import math

import numpy as np
import pytest
from scipy.special import beta

from simharness.benchmarks.measures.retiming import bang_bang, least_time, length_and_curvature
from simharness.trajectory import Trajectory

STEPS = 20_000


@pytest.mark.parametrize(
    ("length", "seconds"), [(90, 6.75), (5, 1.0)], ids=["cruising", "never at top speed"]
)
def test_a_straight_line_is_bang_bang(length, seconds):
    assert bang_bang(length, 15, 20) == pytest.approx(seconds)
    assert least_time(np.full(STEPS, length / STEPS), np.zeros(STEPS), 15, 20) == pytest.approx(
        seconds, rel=1e-6
    )


def test_a_circle_shares_the_acceleration_between_turning_and_speeding_up():
    radius, a_max, length = 3.0, 12.0, 20.0
    # From rest v² = a R sin(2 s / R), which reaches its ceiling after an eighth of a turn.
    ramp = math.sqrt(radius / a_max) * beta(0.25, 0.5) / 4
    expected = 2 * ramp + (length - math.pi * radius / 2) / math.sqrt(a_max * radius)
    found = least_time(np.full(STEPS, length / STEPS), np.full(STEPS, 1 / radius), 100, a_max)
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_sharp_corner_is_nearly_a_stop():
    curvatures = np.where(np.arange(STEPS) == STEPS // 4, 100.0, 0)
    expected = bang_bang(10, 4, 6) + bang_bang(30, 4, 6)
    assert least_time(np.full(STEPS, 40 / STEPS), curvatures, 4, 6) == pytest.approx(expected, rel=0.01)


def test_a_parabola_has_its_length_and_curvature_however_it_is_timed():
    coefficients = np.zeros((1, 8, 2))
    coefficients[0, 2, 0] = coefficients[0, 4, 1] = 1  # y = x², with x = t²
    lengths, curvatures = length_and_curvature(Trajectory(coefficients, [1.0]))
    assert lengths.sum() == pytest.approx(math.sqrt(5) / 2 + math.asinh(2) / 4)
    assert lengths @ curvatures == pytest.approx(math.atan(2))  # the angle turned
