"""Proves that a curve keeps inside a chain of balls, wherever its pieces begin and end.

For a time h the curve stays within A h² / 2 of its tangent, where A bounds its acceleration. That plus the
tangent's distance from a centre is convex in h, so it is enough to test both ends of a step.
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector, dot, plus, scaled
from simharness.trajectory.piecewise import TERMS

HAIR_M = 1e-9  # lets a flight start or end on a ball's surface
MAX_STEPS = 50_000  # per piece


@inner
def _is_held(balls: Array, point: Vector, reached: Vector, bulge: float) -> bool:
    for ball in range(len(balls)):
        centre, radius = (balls[ball, 0], balls[ball, 1], balls[ball, 2]), balls[ball, 3] + HAIR_M
        near, far = plus(point, -1.0, centre), plus(reached, -1.0, centre)
        if dot(near, near) <= radius * radius and math.sqrt(dot(far, far)) + bulge <= radius:
            return True
    return False


@inner
def _stays(coefficients: Array, acceleration: float, balls: Array) -> bool:
    time, step = 0.0, 0.25
    for _ in range(MAX_STEPS):
        point = velocity = (0.0, 0.0, 0.0)
        for power in range(TERMS - 1, -1, -1):
            velocity = plus(point, time, velocity)
            point = plus(
                (coefficients[power, 0], coefficients[power, 1], coefficients[power, 2]),
                1.0,
                scaled(point, time),
            )
        while not _is_held(balls, point, plus(point, step, velocity), acceleration * step * step / 2):
            step /= 2
            if step < 1e-9:
                return False
        time, step = time + step, 2 * step
        if time >= 1:
            return True
    return False


@kernel
def escapes(coefficients: Array, accelerations: Array, balls: Array, ranges: Array) -> Array:
    """(P,) the pieces that cannot be shown to stay in their (P, 2) `ranges` of the (M, 4) balls.

    The (P, 8, 3) coefficients, and the (P,) bounds on acceleration, are in the time that runs from 0 to 1.
    """
    escaped = np.empty(len(coefficients), np.bool_)
    for i in range(len(coefficients)):
        escaped[i] = not _stays(coefficients[i], accelerations[i], balls[ranges[i, 0] : ranges[i, 1]])
    return escaped
