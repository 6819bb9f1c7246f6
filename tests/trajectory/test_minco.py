"""The spline, the objective and the verifier, each against a plain statement of its mathematics."""

import math

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy.optimize import minimize

from simharness.trajectory.corridor import overlap, pruned
from simharness.trajectory.initial_guess import lay_out
from simharness.trajectory.paper.lbfgs import cost_at, minimise
from simharness.trajectory.paper.objective import tau_of
from simharness.trajectory.paper.solver import Solver
from simharness.trajectory.paper.spline import unit_coefficients
from simharness.trajectory.piecewise import from_unit_time
from simharness.trajectory.request import Leg, Limits
from simharness.trajectory.verify import peaks

LIMITS = Limits(4.0, 6.0, 30.0)
BALLS = [[0, 0, 0, 1.0], [1.2, 0.5, 0, 0.8], [2, 1.3, 0.4, 0.9], [3.3, 1, 0.2, 1.1]]
DERIVATIVES = np.array([[1.0, 0.3, 0], [0.5, -1, 0.2], [2, 0, 1]])


def problem():
    layout = lay_out([Leg(BALLS, [-0.3, 0, 0.1], [3.6, 1, 0])], DERIVATIVES[0], LIMITS, 3)
    return Solver(layout, DERIVATIVES, LIMITS)


def cost(solver, x):
    return cost_at(solver.objective, solver.spline, solver.scratch, x.ravel())


def least_snap(points, durations):
    """(P, 8, 3) from the dense KKT system of the quadratic programme, and the integral of squared snap."""
    pieces = len(durations)

    def at(piece, time, order):
        row = np.zeros((pieces, 8))
        row[piece] = [math.perm(k, order) * time ** max(k - order, 0) for k in range(8)]
        return row.ravel()

    rows, hessian = [], np.zeros((8 * pieces, 8 * pieces))
    for i, time in enumerate(durations):
        rows += [(at(i, 0, 0), points[i]), (at(i, time, 0), points[i + 1])]
        rows += [(at(i, time, k) - (at(i + 1, 0, k) if i + 1 < pieces else 0), [0] * 3) for k in (1, 2, 3)]
        for a, b in np.indices((4, 4)).reshape(2, -1).T + 4:
            power = a + b - 7
            hessian[8 * i + a, 8 * i + b] = math.perm(a, 4) * math.perm(b, 4) * time**power / power
    rows += [(at(0, 0, k), DERIVATIVES[k - 1]) for k in (1, 2, 3)]
    matrix, values = map(np.array, zip(*rows, strict=True))
    system = np.block([[hessian, matrix.T], [matrix, np.zeros((len(rows), len(rows)))]])
    solution = np.linalg.solve(system, np.vstack([np.zeros((8 * pieces, 3)), values]))[: 8 * pieces]
    return solution.reshape(pieces, 8, 3), np.trace(solution.T @ hessian @ solution)


@pytest.mark.parametrize("seed", range(4))
def test_the_spline_and_its_cost_equal_a_dense_solve(seed):
    solver, random = problem(), np.random.default_rng(seed)
    durations = random.uniform(0.4, 2, len(solver.x) - 1)
    x = np.column_stack([random.normal(size=(len(solver.x), 3)), np.append(tau_of(durations), 0)])
    solver.objective.weights[:] = 0
    value, _ = cost(solver, x)
    coefficients, snap = least_snap(solver.spline.knots[:, 0], durations)
    found = from_unit_time(unit_coefficients(solver.spline), solver.spline.durations)
    np.testing.assert_allclose(found.coefficients, coefficients, atol=1e-6)
    assert value - durations.sum() == pytest.approx(solver.objective.snap_weight * snap, rel=1e-6)


@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_equals_finite_differences(seed, stop):
    solver, random = problem(), np.random.default_rng(seed)
    solver.spline.pinned[2] = stop
    solver.objective.limits[:] *= 0.3
    solver.objective.shifts[:] = random.uniform(0, 0.05, solver.objective.shifts.shape)
    x = solver.x.ravel() + random.normal(0, 0.5, solver.x.size)
    _, gradient = cost(solver, x)
    assert (solver.scratch.excess > 0).any(axis=(0, 2)).all()  # every kind of penalty is at work
    slopes = [
        (cost(solver, x + step)[0] - cost(solver, x - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(x))
    ]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-7 * np.abs(gradient).max())


def test_lbfgs_gets_as_low_as_scipy():
    solver = problem()
    x = solver.x.ravel()
    theirs = minimize(lambda x: cost(solver, x), x.copy(), jac=True, method="L-BFGS-B").fun
    minimise(solver.objective, solver.spline, solver.scratch, x, np.ones(len(x)), 3000, 1e-9)
    assert cost(solver, x)[0] == pytest.approx(theirs, rel=2e-3)


def test_the_verifier_bounds_dense_samples_closely():
    random = np.random.default_rng(0)
    coefficients, durations = random.normal(size=(300, 8, 3)), random.uniform(0.1, 3, 300)
    centres = random.normal(size=(300, 3))
    bounds = peaks(coefficients, durations, centres)
    for order in range(4):
        values = polynomial.polyval(
            np.linspace(0, 1, 1001), polynomial.polyder(coefficients.swapaxes(0, 1), order)
        )
        values -= centres[..., None] * (order == 0)
        sampled = np.linalg.norm(values, axis=1).max(axis=1) / durations**order
        assert (sampled <= bounds[:, order] * (1 + 1e-12)).all() and (bounds[:, order] < 1.02 * sampled).all()


def test_the_verifier_does_not_pass_nan():
    assert np.isinf(peaks(np.full((1, 8, 3), np.nan), np.ones(1), np.zeros((1, 3)))).all()


@pytest.mark.parametrize(
    ("a", "b", "centre", "radius"),
    [
        ([0, 0, 0, 15], [14, 0, 0, 13], 9, 12),
        ([0, 0, 0, 5], [1, 0, 0, 2], 1, 2),
        ([0, 0, 0, 2], [0, 0, 0, 3], 0, 2),
        ([0, 0, 0, 1], [3, 0, 0, 1], 1.5, 0),
    ],
    ids=["lens", "nested", "concentric", "apart"],
)
def test_overlap_disks(a, b, centre, radius):
    disk = overlap(a, b)
    assert (*disk.centre, disk.radius) == pytest.approx((centre, 0, 0, radius))


def test_pruning_keeps_the_ends_and_the_overlaps():
    balls = [[x, 0, 0, 1] for x in np.linspace(0, 10, 101)]
    kept = pruned(balls)
    assert len(kept) < 20 and (kept[0], kept[-1]) == (balls[0], balls[-1])
    assert np.diff(kept, axis=0)[:, 0].max() < 1.8
