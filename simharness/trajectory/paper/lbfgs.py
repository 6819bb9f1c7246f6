"""L-BFGS on the paper's objective, compiled so that an iteration runs no Python."""

from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.trajectory.paper.objective import Objective, Scratch, evaluate
from simharness.trajectory.paper.spline import Spline

MEMORY = 16
TRIALS = 30  # per line search
PATIENCE = 20  # iterations over which progress is judged
ARMIJO, WOLFE = 1e-4, 0.9
MAX_STEP = 1.0  # in any one variable


@inner
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def _add(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def _descent(steps: Array, changes: Array, pairs: Array, count: int, metric: Array, direction: Array) -> None:
    """The two-loop recursion: turns minus the gradient, in `direction`, into the search direction."""
    oldest = max(count - MEMORY, 0)
    for age in range(count - 1, oldest - 1, -1):
        k = age % MEMORY
        pairs[k, 1] = _dot(steps[k], direction) / pairs[k, 0]
        _add(direction, -pairs[k, 1], changes[k])
    scale = 1.0
    if count:
        k, spread = (count - 1) % MEMORY, 0.0
        for i in range(len(metric)):
            spread += metric[i] * changes[k, i] * changes[k, i]
        scale = pairs[k, 0] / spread
    for i in range(len(metric)):
        direction[i] *= scale * metric[i]
    for age in range(oldest, count):
        k = age % MEMORY
        _add(direction, pairs[k, 1] - _dot(changes[k], direction) / pairs[k, 0], steps[k])


def minimise(
    objective: Objective,
    spline: Spline,
    scratch: Scratch,
    x: Array,
    metric: Array,
    iterations: int,
    gain: float,
) -> float:
    """Lower the cost, and return it in seconds.

    Args:
        objective: The regions, limits and weights.
        spline: It is left solved at the result.
        scratch: Working arrays.
        x: The flat variables, which are changed in place.
        metric: An estimate of the inverse Hessian's diagonal. A zero holds that variable fixed.
        iterations: The most steps to take.
        gain: It stops early once PATIENCE iterations have gained less than this share of the cost.
    """
    history, vectors, pairs = np.empty((2, MEMORY, len(x))), np.empty((4, len(x))), np.empty((MEMORY, 2))
    _iterate(objective, spline, scratch, x, metric, iterations, gain, history, vectors, pairs)
    return cost_at(objective, spline, scratch, x)[0]


def cost_at(objective: Objective, spline: Spline, scratch: Scratch, x: Array) -> tuple[float, Array]:
    """Return the cost of `objective` at `x` and its gradient, with `spline` and `scratch` set for `x`.

    It runs L-BFGS for no iterations, which saves compiling a second kernel.
    """
    vectors = np.empty((4, len(x)))
    cost = _iterate(objective, spline, scratch, x, x, 0, 0.0, np.empty((2, 0, 0)), vectors, np.empty((0, 2)))
    return cost, vectors[0]


@kernel
def _iterate(
    objective: Objective,
    spline: Spline,
    scratch: Scratch,
    x: Array,
    metric: Array,
    iterations: int,
    gain: float,
    history: Array,
    vectors: Array,
    pairs: Array,
) -> float:
    steps, changes = history[0], history[1]
    gradient, direction, trial, trial_gradient = vectors[0], vectors[1], vectors[2], vectors[3]
    cost = earlier = evaluate(objective, spline, scratch, x, gradient)
    count: Any = np.int64(0)  # as a constant it would compile `_descent` twice
    for iteration in range(1, iterations + 1):
        for i in range(len(x)):
            direction[i] = -gradient[i]
        _descent(steps, changes, pairs, count, metric, direction)
        slope, longest = _dot(gradient, direction), 0.0
        if not slope < 0:
            break
        for i in range(len(x)):
            longest = max(longest, abs(direction[i]))
        # Bracket a step that meets the weak Wolfe conditions, which suit penalties that switch on.
        low, high, step, trial_cost = 0.0, np.inf, min(1.0, MAX_STEP / longest), cost
        for _ in range(TRIALS):
            for i in range(len(x)):
                trial[i] = x[i] + step * direction[i]
            trial_cost = evaluate(objective, spline, scratch, trial, trial_gradient)
            if not trial_cost <= cost + ARMIJO * step * slope:
                high = step
            elif _dot(trial_gradient, direction) < WOLFE * slope and step * longest < MAX_STEP:
                low = step
            else:
                break
            step = 3 * step if high == np.inf else low + (high - low) * (0.5 if low else 0.25)
        if not trial_cost < cost:
            break
        if _dot(trial_gradient, direction) > slope:  # else the pair would spoil the curvature
            k = count % MEMORY
            for i in range(len(x)):
                steps[k, i], changes[k, i] = trial[i] - x[i], trial_gradient[i] - gradient[i]
            pairs[k, 0] = _dot(steps[k], changes[k])
            count += 1
        for i in range(len(x)):
            x[i], gradient[i] = trial[i], trial_gradient[i]
        cost = trial_cost
        if iteration % PATIENCE == 0:
            if earlier - cost < gain * cost:
                break
            earlier = cost
    return cost
