"""Bounds that hold at every instant: a polynomial stays in the convex hull of its Bernstein coefficients."""

import math

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array
from simharness.trajectory.layout import Limits
from simharness.trajectory.piecewise import TERMS, power_basis

TOLERANCE = 1.004  # on the limits, for a moving start, which cannot be repaired by slowing down
MAX_SINK = 7.0  # m/s² downwards: rotors cannot pull down, and need some thrust to steer with
_ORDERS = np.array([1, 2, 3, 2])  # of speed, acceleration, jerk and sinking
_LEEWAY = np.array([1.001, 1.001, 1.2, 1.05])  # on each, over a start that is already past it
PARTS = 16  # a bound's excess over the true peak shrinks with the square of this


def _control_points(derivative: int) -> Array:
    """Takes unit-time coefficients to the control points of a derivative on each of PARTS equal spans."""
    terms = range(TERMS - derivative)
    starts = np.arange(PARTS) / PARTS
    taylor = np.stack(
        [power_basis(starts, derivative + k) / (math.factorial(k) * PARTS**k) for k in terms], 1
    )
    bernstein = np.array([[math.comb(i, k) / math.comb(terms[-1], k) for k in terms] for i in terms])
    return (bernstein @ taylor).reshape(-1, TERMS)


_CONTROL_POINTS = [_control_points(derivative) for derivative in range(4)]


def peaks(coefficients: Array, durations: Array, centres: Array) -> Array:
    """(P, 4) upper bounds on each piece's distance from its centre, speed, acceleration and jerk.

    `coefficients` is (P, 8, dim) in ascending powers of the time that runs from 0 to 1 over a piece.
    """
    relative = coefficients.copy()
    relative[:, 0] -= centres
    columns = relative.transpose(1, 2, 0).reshape(TERMS, -1)
    bounds = np.empty((len(durations), 4))
    for derivative, matrix in enumerate(_CONTROL_POINTS):
        points = (matrix @ columns).reshape(len(matrix), -1, len(durations))
        bounds[:, derivative] = np.sqrt((points**2).sum(axis=1).max(axis=0)) / durations**derivative
    return np.where(np.isnan(bounds), np.inf, bounds)


def sinks(coefficients: Array, durations: Array) -> Array:
    """(P,) upper bounds on each piece's downward acceleration, from coefficients as for `peaks`."""
    return np.maximum(-(coefficients[..., 2] @ _CONTROL_POINTS[2].T).min(axis=1), 0) / durations**2


def allowed_peaks(limits: ArrayLike, initial: ArrayLike, pieces: int) -> Array:
    """(P, 3 or 4) speed, acceleration, jerk and perhaps sinking, for a flight that starts with `initial`."""
    allowed = np.tile(limits, (pieces, 1)) * (TOLERANCE if np.any(initial) else 1.0)
    allowed[:2] = np.maximum(allowed[:2], np.multiply(initial, _LEEWAY[: allowed.shape[1]]))
    return allowed


def slowdown_for(ratios: Array) -> float:
    """The stretch of time that keeps to the limits, given peaks as shares of what is allowed."""
    worst = ratios[:, 1:].max(axis=0)
    return max(float((worst ** (1 / _ORDERS[: len(worst)])).max()), 1.0)


def rest_to_rest(lengths: Array, limits: Limits) -> Array:
    """The least time for single straight pieces of these lengths."""
    unit_peaks = np.array([2.19, 7.52, 52.5])  # of the degree-7 step over unit length and time, or just over
    times = (lengths[:, None] * unit_peaks / limits) ** (1 / np.arange(1, 4))
    return np.maximum(times.max(axis=1), 1e-3)
