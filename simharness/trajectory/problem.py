"""What the objective is made of: its data, its variables, and the cost of one limit."""

import math
from typing import NamedTuple

from simharness.core.arrays import Array
from simharness.core.jit import inner
from simharness.core.vectors import Vector
from simharness.trajectory.piecewise import TERMS

SAMPLES = 4  # of each piece

Sample = tuple[int, int, float, float]
"""The piece, the sample's number in it, the time it stands for, and the inverse of the stretch."""


class Problem(NamedTuple):
    """Times are those before stretching."""

    knots: Array
    matrices: Array
    """(P, 8, 8) from `to_powers`."""
    basis: Array
    """(P, 5, SAMPLES, 8) for position to snap, in the middles of equal parts of each piece."""
    opening: Array
    """(4, HELD, 3)"""
    aims: Array
    """(P, 5) the share of a ball's radius to keep within; speed, acceleration, jerk, sinking."""
    snap_weight: float


class Guess(NamedTuple):
    controls: Array
    """(P + 7, 3)"""
    stretch: Array
    """(1,) the logarithm."""
    crossings: Array
    """(M - 1,) when each gate is met."""
    drift: Array
    """(HELD, 3) the first control points' derivative by `stretch`."""


class Stage(NamedTuple):
    """Each limit costs a logarithmic barrier inside, which turns into a quadratic penalty outside."""

    barrier: float
    penalty: float


@inner
def limit_cost(squared: float, barrier: float, penalty: float) -> Vector:
    """The cost of a vector x that should be shorter than 1, and the a and b of its gradient b x and Hessian
    a x xᵀ + b I. The cost is the least of penalty (excess + slack)² / 2 - barrier log(slack) over the slack.
    """
    root = math.sqrt(2 + 2 * squared)
    push = penalty * (root - 2)
    spread = math.sqrt(push * push + 4 * penalty * barrier)
    force = (push + spread) / 2 if push > 0 else 2 * penalty * barrier / (spread - push)
    slope = 2 / root
    bend = (penalty * force / spread - force / root) * slope * slope
    return force * force / (2 * penalty) + barrier * math.log(force / barrier), bend, force * slope


@inner
def mixed(weights: Array, points: Array, first: int) -> Vector:
    """The weighted sum of the points from `first`, for as long as both last."""
    x = y = z = 0.0
    for m in range(min(TERMS, len(points) - first)):
        x += weights[m] * points[first + m, 0]
        y += weights[m] * points[first + m, 1]
        z += weights[m] * points[first + m, 2]
    return x, y, z
