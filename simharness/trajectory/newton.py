"""Damped Newton steps on the objective, compiled so that an iteration costs no Python."""

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.trajectory.banded import System, solve
from simharness.trajectory.barrier import evaluate
from simharness.trajectory.course import Course
from simharness.trajectory.problem import Guess, Problem, Stage

DAMPING = 1e-2  # at first, in seconds per squared metre that a control point moves
TRIALS = 12  # per line search
ARMIJO = 0.05
MAX_STRETCH = 0.3  # of one step, in the logarithm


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
