"""Damped Newton steps on the objective: a banded LDLᵀ solve, then a backtracking line search.

The whole loop is compiled, so that an iteration runs no Python.
"""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.trajectory.minco.gates import GatedCorridor
from simharness.trajectory.minco.objective import BAND, Guess, Problem, Stage, System, evaluate
from simharness.trajectory.minco.spline import FIXED

DAMPING = 1e-2  # the initial damping, in seconds per squared metre that a control point moves
TRIALS = 12  # per line search
ARMIJO = 0.05
MAX_SCALE_STEP = 0.3  # the most that one step changes the logarithm of the time scale


@inner
def _factorise(system: System, damping: float) -> None:
    """Factorise the Hessian of the free control points. While a row is worked on, it holds L times D."""
    band, last = system.band, np.uint64(BAND - 1)
    low, high = 3 * FIXED, len(band) - 3 * FIXED
    for i in range(low, high):
        first, row = max(i - i % 3 - BAND + 3, low), band[i]
        for j in range(first, i + 1):
            a, b, other = i % 3, j % 3, band[j]
            total = system.blocks[i // 3, i // 3 - j // 3, a if a == b else 6 - a - b]
            if j < i:
                for k in range(first + BAND - 1, j + BAND - 1):
                    total -= row[np.uint64(k - i)] * other[np.uint64(k - j)]
                row[j - i + BAND - 1] = total
                continue
            total = total * (1 + 1e-13) + damping
            for k in range(first, i):
                scaled_entry = row[k - i + BAND - 1]
                row[k - i + BAND - 1] = scaled_entry * band[k, last]
                total -= scaled_entry * row[k - i + BAND - 1]
            row[last] = 1 / total


@inner
def solve(system: System, damping: float, timed: bool) -> tuple[float, float]:
    """Solve `system` for Newton's step, with `damping` added to the diagonal of the control points.

    Returns the step in `log_scale`, which is zero unless `timed`, and the cost's slope along the whole step.
    The step in the control points is left in the first column of `system.solved`.
    """
    _factorise(system, damping)
    band, solved, columns = system.band, system.solved, system.columns
    low, high = 3 * FIXED, len(band) - 3 * FIXED
    slope, curvature = system.corner[0], system.corner[1]
    for i in range(low, high):
        x, y = columns[i // 3, i % 3], columns[i // 3, 3 + i % 3]
        for k in range(max(i - i % 3 - BAND + 3, low), i):
            x, y = x - band[i, k - i + BAND - 1] * solved[k, 0], y - band[i, k - i + BAND - 1] * solved[k, 1]
        solved[i, 0], solved[i, 1] = x, y
        slope, curvature = slope - x * y * band[i, -1], curvature - y * y * band[i, -1]
    step = -slope / curvature if timed else 0.0
    for i in range(low, high):
        solved[i, 0] = -(solved[i, 0] + step * solved[i, 1]) * band[i, -1]
    descent = step * system.corner[0]
    for i in range(high - 1, low - 1, -1):
        descent += solved[i, 0] * columns[i // 3, i % 3]
        for k in range(max(i - i % 3 - BAND + 3, low), i):
            solved[k, 0] -= band[i, k - i + BAND - 1] * solved[i, 0]
    return step, descent


@inner
def _clear(values: Array) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@inner
def _move(target: Guess, source: Guess, system: System, share: float, scale_step: float) -> None:
    """Set `target` to `source` plus a share of Newton's step. A share of zero copies it."""
    target.log_scale[0] = source.log_scale[0] + share * scale_step
    for i in range(len(system.solved)):
        step = share * system.solved[i, 0] if share else 0.0
        target.controls[i // 3, i % 3] = source.controls[i // 3, i % 3] + step
    for gate in range(len(source.crossings)):
        target.crossings[gate] = source.crossings[gate]


@kernel
def minimise(
    problem: Problem,
    corridor: GatedCorridor,
    guess: Guess,
    stage: Stage,
    system: System,
    iterations: int,
    gain: float,
    timed: bool,
) -> float:
    """Lower the cost, and return it in seconds.

    Args:
        problem: The knots, bases and targets.
        corridor: The balls and gates.
        guess: The iterate, which is changed in place.
        stage: The weights of the barrier and the penalty.
        system: Scratch space. With no iterations, it is left holding the derivatives at `guess`.
        iterations: The most steps to take.
        gain: It stops once a step promises to save fewer seconds than this.
        timed: Whether the time scale may change. If not, only the shape does.
    """
    trial = Guess(
        guess.controls.copy(), guess.log_scale.copy(), guess.crossings.copy(), guess.by_scale.copy()
    )
    cost, damping = 0.0, DAMPING
    for iteration in range(iterations + 1):
        _clear(system.blocks.ravel())
        _clear(system.columns.ravel())
        _clear(system.corner)
        # The flag is always true here and false below. Literals would make Numba compile `evaluate` twice.
        cost = evaluate(problem, corridor, guess, stage, system, iteration >= 0)
        if iteration == iterations:
            break
        scale_step, slope = solve(system, damping, timed)
        if not slope < -gain:
            break
        share, lowered = min(1.0, MAX_SCALE_STEP / abs(scale_step)), False
        for _ in range(TRIALS):
            _move(trial, guess, system, share, scale_step)
            lowered = (
                evaluate(problem, corridor, trial, stage, system, iteration < 0)
                < cost + ARMIJO * share * slope
            )
            if lowered:
                break
            share *= 0.45
        if not lowered:
            break
        _move(guess, trial, system, 0.0, scale_step)
        damping *= 0.3 if share == 1 else 1.0 if share > 0.4 else 3.0
    return cost
