"""Damped Newton steps on the objective, compiled so that an iteration costs no Python."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.trajectory.minco.gates import Course
from simharness.trajectory.minco.objective import BAND, Guess, Problem, Stage, System, evaluate
from simharness.trajectory.minco.spline import HELD

DAMPING = 1e-2  # at first, in seconds per squared metre that a control point moves
TRIALS = 12  # per line search
ARMIJO = 0.05
MAX_STRETCH = 0.3  # of one step, in the logarithm


@inner
def _factorise(system: System, damping: float) -> None:
    """Over the control points that are free. While a row is worked on, it holds L times D."""
    band, last = system.band, np.uint64(BAND - 1)
    low, high = 3 * HELD, len(band) - 3 * HELD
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
    """Newton's step, with `damping` on the control points: the step in the stretch, and the cost's slope.

    That in the control points is left in the first column of `solved`. Unless `timed`, the stretch is held.
    """
    _factorise(system, damping)
    band, solved, columns = system.band, system.solved, system.columns
    low, high = 3 * HELD, len(band) - 3 * HELD
    slope, bend = system.corner[0], system.corner[1]
    for i in range(low, high):
        x, y = columns[i // 3, i % 3], columns[i // 3, 3 + i % 3]
        for k in range(max(i - i % 3 - BAND + 3, low), i):
            x, y = x - band[i, k - i + BAND - 1] * solved[k, 0], y - band[i, k - i + BAND - 1] * solved[k, 1]
        solved[i, 0], solved[i, 1] = x, y
        slope, bend = slope - x * y * band[i, -1], bend - y * y * band[i, -1]
    step = -slope / bend if timed else 0.0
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
def _move(target: Guess, source: Guess, system: System, share: float, stretch: float) -> None:
    target.stretch[0] = source.stretch[0] + share * stretch
    for i in range(len(system.solved)):
        step = share * system.solved[i, 0] if share else 0.0
        target.controls[i // 3, i % 3] = source.controls[i // 3, i % 3] + step
    for gate in range(len(source.crossings)):
        target.crossings[gate] = source.crossings[gate]


@kernel
def minimise(
    problem: Problem,
    course: Course,
    guess: Guess,
    stage: Stage,
    system: System,
    iterations: int,
    gain: float,
    timed: bool,
) -> float:
    """Lower the cost from `guess`, in place, until a step promises less than `gain` seconds.

    Returns the cost. Unless `timed`, only the shape changes. With no iterations,
    it leaves the derivatives at `guess` in `system`.
    """
    trial = Guess(guess.controls.copy(), guess.stretch.copy(), guess.crossings.copy(), guess.drift.copy())
    cost, damping = 0.0, DAMPING
    for iteration in range(iterations + 1):
        _clear(system.blocks.ravel())
        _clear(system.columns.ravel())
        _clear(system.corner)
        # The last arguments vary in form only: constants would compile `evaluate` twice.
        cost = evaluate(problem, course, guess, stage, system, iteration >= 0)
        if iteration == iterations:
            break
        stretch, slope = solve(system, damping, timed)
        if not slope < -gain:
            break
        share, lowered = min(1.0, MAX_STRETCH / abs(stretch)), False
        for _ in range(TRIALS):
            _move(trial, guess, system, share, stretch)
            lowered = (
                evaluate(problem, course, trial, stage, system, iteration < 0) < cost + ARMIJO * share * slope
            )
            if lowered:
                break
            share *= 0.45
        if not lowered:
            break
        _move(guess, trial, system, 0.0, stretch)
        damping *= 0.3 if share == 1 else 1.0 if share > 0.4 else 3.0
    return cost
