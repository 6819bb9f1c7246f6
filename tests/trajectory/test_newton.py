"""The spline, the objective, Newton's step and the proof of containment, each against plain mathematics."""

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy.interpolate import BSpline
from scipy.optimize import minimize

from simharness.trajectory.minco import spline
from simharness.trajectory.minco.objective import Stage
from simharness.trajectory.minco.solver import first_guess
from simharness.trajectory.piecewise import from_unit_time
from simharness.trajectory.request import Leg, Limits
from simharness.trajectory.verify import leaves_corridor, peaks

BALLS = [[0, 0, 0, 1.0], [1.2, 0.5, 0, 0.8], [2, 1.3, -0.9, 0.9], [3.3, 1, -1.2, 1.1]]
DERIVATIVES = np.array([[1.0, 0.3, 0], [0.5, -1, -7], [2, 0, 1]])
STAGE = Stage(0.05, 10.0)
FREE = slice(spline.FIXED, -spline.FIXED)


def problem():
    legs = [Leg(BALLS, [-0.3, 0, 0.1], [3.6, 1, -1]), Leg(BALLS[-1:], [3.6, 1, -1], [3.6, 1.6, -1.5])]
    return first_guess(legs, DERIVATIVES, Limits(4.0, 9.0, 45.0), 3)


def variables(fit):
    return np.append(fit.guess.controls[FREE], fit.guess.log_scale)


def cost(fit, x):
    fit.guess.controls[FREE], fit.guess.log_scale[:] = x[:-1].reshape(-1, 3), x[-1]
    return fit.optimise(STAGE, 0, 0.0), np.append(fit.system.columns[FREE, :3], fit.system.corner[0])


def test_the_spline_equals_scipys():
    random = np.random.default_rng(0)
    knots, controls = np.append(0, np.cumsum(random.uniform(0.1, 1, 9))), random.normal(size=(16, 3))
    theirs, matrices = BSpline(np.pad(knots, 7, "edge"), controls, 7), spline.to_powers(knots)
    ours = from_unit_time(spline.unit_coefficients(matrices, controls), np.diff(knots))
    times = np.linspace(0, knots[-1], 99)
    for order in range(5):
        np.testing.assert_allclose(ours(times, order), theirs(times, order), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_equals_finite_differences(seed):
    fit = problem()
    x = variables(fit) + np.random.default_rng(seed).normal(0, 0.05, len(variables(fit)))
    _, gradient = cost(fit, x)
    slopes = [(cost(fit, x + step)[0] - cost(fit, x - step)[0]) / 2e-4 for step in 1e-4 * np.eye(len(x))]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-3, atol=1e-6 * np.abs(gradient).max())


def test_newton_ends_where_scipy_finds_nothing_lower():
    fit = problem()
    ours = fit.optimise(STAGE, 40, 1e-7)
    theirs = minimize(lambda x: cost(fit, x), variables(fit), jac=True, method="BFGS").fun
    assert ours == pytest.approx(theirs, rel=1e-4)


def test_containment_is_judged_as_dense_sampling_judges_it():
    random = np.random.default_rng(0)
    balls = np.array([[0, 0, 0, 0.7], [1, 0, 0, 0.6], [1.8, 0, 0, 0.5]])
    coefficients = random.normal(0, 0.12, (600, 8, 3))
    coefficients[:, 1, 0] += 1.8
    points = polynomial.polyval(np.linspace(0, 1, 801), coefficients.swapaxes(0, 1)).swapaxes(1, 2)
    outside = (
        (np.linalg.norm(points[:, :, None] - balls[:, :3], axis=3) - balls[:, 3]).min(axis=2).max(axis=1)
    )
    accelerations = peaks(coefficients, np.ones(600), coefficients[:, 0])[:, 2].copy()
    flagged = leaves_corridor(coefficients, accelerations, balls, np.tile([0, 3], (600, 1)))
    assert flagged[outside > 0].all() and not flagged[outside < -2e-3].any()
    assert 100 < flagged.sum() < 500


def test_containment_sees_a_hairline_gap_and_nan():
    line = np.zeros((3, 8, 3))
    line[:, 1, 0], line[2, 5] = 2, np.nan
    balls = np.array([[0, 0, 0, 0.7], [2, 0, 0, 1.3001], [0, 0, 0, 0.7], [2, 0, 0, 1.2999]])
    assert leaves_corridor(line, np.zeros(3), balls, np.array([[0, 2], [2, 4], [0, 2]])).tolist() == [
        False,
        True,
        True,
    ]
