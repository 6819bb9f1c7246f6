"""Newton's equations for a spline: banded in its control points, and one more row for the stretch of time."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner
from simharness.core.vectors import Vector, dot, plus, scaled
from simharness.trajectory.bspline import HELD
from simharness.trajectory.piecewise import TERMS

BAND = 3 * TERMS


class System(NamedTuple):
    """For N control points."""

    blocks: Array
    """(N, 8, 6) the Hessian between each point and itself and the seven before: xx, yy, zz, yz, xz, xy."""
    columns: Array
    """(N, 6) the gradient by each point, then the Hessian between it and the stretch."""
    corner: Array
    """(2,) the first and second derivative by the stretch."""
    band: Array
    """(3 N, BAND) the LDLᵀ factors by rows, the diagonal last."""
    solved: Array
    """(3 N, 2) the inverse of the band, times `columns`."""
    weights: Array
    """(3, 8) scratch."""


def new_system(points: int) -> System:
    shapes = (points, TERMS, 6), (points, 6), 2, (3 * points, BAND), (3 * points, 2), (3, TERMS)
    return System(*(np.zeros(shape) for shape in shapes))


@inner
def add_term(
    system: System,
    first: int,
    weights: Array,
    gradient: Vector,
    drift: Vector,
    even: float,
    bend: float,
    axis: Vector,
) -> None:
    """Add a cost of one vector: `weights` times eight control points, with slope `drift` by the stretch.

    By that vector the cost has this gradient, and the Hessian even I + bend axis axisᵀ.
    """
    blocks, columns, (x, y, z) = system.blocks, system.columns, axis
    hessian = (
        even + bend * x * x,
        even + bend * y * y,
        even + bend * z * z,
        bend * y * z,
        bend * x * z,
        bend * x * y,
    )
    mixed = plus(scaled(drift, even), bend * dot(axis, drift), axis)
    system.corner[0] += dot(gradient, drift)
    system.corner[1] += dot(mixed, drift)
    for m in range(TERMS):
        row = np.uint64(first + m)  # unsigned, which spares the test for a negative index
        for k in range(3):
            columns[row, k] += weights[m] * gradient[k]
            columns[row, 3 + k] += weights[m] * mixed[k]
        for back in range(m + 1):
            both = weights[m] * weights[np.uint64(m - back)]
            for k in range(6):
                blocks[row, back, k] += both * hessian[k]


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
