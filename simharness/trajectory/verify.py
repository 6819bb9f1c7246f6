"""Bounds that hold at every instant: a polynomial stays in the convex hull of its Bernstein coefficients."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.layout import Limits
from simharness.trajectory.piecewise import TERMS, power_basis

TOLERANCE = 1.004  # on the limits, for a moving start, which cannot be repaired by slowing down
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


def allowed_peaks(limits: Limits, derivatives: Array, pieces: int) -> Array:
    """(P, 3) speed, acceleration and jerk, for a flight that starts with these `derivatives`."""
    allowed = np.tile(limits, (pieces, 1)) * (TOLERANCE if derivatives.any() else 1.0)
    allowed[:2] = np.maximum(allowed[:2], np.linalg.norm(derivatives, axis=1) * [1.001, 1.001, 1.2])
    return allowed


def slowdown_for(ratios: Array) -> float:
    """The stretch of time that keeps to the limits, given (P, 4) peaks as shares of what is allowed."""
    return max(float((ratios[:, 1:].max(axis=0) ** (1 / np.arange(1, 4))).max()), 1.0)


def rest_to_rest(lengths: Array, limits: Limits) -> Array:
    """The least time for single straight pieces of these lengths."""
    unit_peaks = np.array([2.19, 7.52, 52.5])  # of the degree-7 step over unit length and time, or just over
    times = (lengths[:, None] * unit_peaks / limits) ** (1 / np.arange(1, 4))
    return np.maximum(times.max(axis=1), 1e-3)
