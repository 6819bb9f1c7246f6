"""Routes, kept as points a short way apart so that an index is a length."""

import numpy as np

from simharness.core.arrays import Array

SPACING_M = 0.05
DIP_M = 0.02  # into the clearance, allowed to a route: its corridor bends away, or there is no stretch
BEND_M = 0.8  # turns within this length count as one


def spaced(path: Array) -> Array:
    """The same polyline, corners kept, with points at most SPACING_M apart."""
    lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
    corners = np.append(0, np.cumsum(np.maximum(np.ceil(lengths / SPACING_M - 1e-6), 1)))
    return np.column_stack([np.interp(np.arange(corners[-1] + 1), corners, axis) for axis in path.T])


def resampled(points: Array, metres: float) -> Array:
    """The first `metres` of a finely sampled curve, at even spacing."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    at = np.arange(int(min(metres, along[-1]) / SPACING_M) + 1) * SPACING_M
    return np.column_stack([np.interp(at, along, axis) for axis in points.T])


def count(metres: float) -> int:
    return round(metres / SPACING_M)


def effort(points: Array, per_right_angle: float) -> float:
    """The length, and more metres for each bend that is sharp enough to slow a vehicle."""
    length = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
    steps = np.diff(resampled(points, length)[:: count(BEND_M)], axis=0)
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-9)
    return length + per_right_angle * float((1 - (steps[1:] * steps[:-1]).sum(axis=1)).sum())
