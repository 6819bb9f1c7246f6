"""Proves that any piecewise polynomial is fit to fly, however its pieces lie among the balls.

A span whose Bernstein control points are all in one ball is in that ball. Other spans are halved until that
holds, or until one of them ends outside every ball. The limits are balls too, about zero.
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.layout import MAX_PIECES, Limits
from simharness.trajectory.piecewise import TERMS, Trajectory
from simharness.trajectory.request import HAIR_M
from simharness.trajectory.verify import TOLERANCE

GAP_M, GAP_MPS = 1e-6, 1e-4  # allowed at the ends and between pieces
MAX_DURATION_S = 3600.0  # a flight is sampled at every control step
MAX_HALVINGS, MAX_SPANS = 40, 200_000
BATCH = 200_000  # pairs of a span and a ball

_TO_BERNSTEIN = np.array([[math.comb(i, k) / math.comb(7, k) for k in range(TERMS)] for i in range(TERMS)])
_FIRST_HALF = np.array([[math.comb(i, k) / 2**i for k in range(TERMS)] for i in range(TERMS)])
_SECOND_HALF = _FIRST_HALF[::-1, ::-1]


def fault_of(
    found: Trajectory, balls: Array, points: Array, derivatives: Array, limits: Limits
) -> str | None:
    """What is wrong with a flight through `points` that starts with `derivatives`, to follow "it"."""
    dim = points.shape[1]
    if found.dim != dim:
        return f"is {found.dim}D, in a {dim}D corridor"
    if len(found.durations) > MAX_PIECES or found.duration > MAX_DURATION_S:
        return f"is past the limits of {MAX_PIECES:,} pieces and {MAX_DURATION_S:g} s"
    with np.errstate(all="ignore"):
        position, velocity, acceleration = (_control_points(found, order, points[0]) for order in range(3))
    if not all(np.abs(each).max() < 1e100 for each in (position, velocity, acceleration)):
        return "overflows"
    knots = np.append(0, np.cumsum(found.durations))
    if fault := _ends_and_joints(position, velocity, knots, points - points[0], derivatives[0, :dim]):
        return fault
    if (time := _escape(position, knots, balls[:, :dim] - points[0], balls[:, dim] + 2 * HAIR_M)) is not None:
        return f"leaves the corridor at {time:.3f} s"
    for name, hull, limit, initial in (
        ("v_max", velocity, limits.speed, derivatives[0]),
        ("a_max", acceleration, limits.acceleration, derivatives[1]),
    ):
        # The same leeway as the built-in optimiser has.
        allowed = max(TOLERANCE * limit, 1.001 * math.hypot(*initial)) if derivatives.any() else limit
        if (time := _escape(hull, knots, np.zeros((1, dim)), np.array([allowed * (1 + 1e-6)]))) is not None:
            return f"exceeds {name} = {limit:g} at {time:.3f} s"
    return None


def _control_points(found: Trajectory, order: int, origin: Array) -> Array:
    """(P, 8, dim), of a derivative. Positions are relative to `origin`."""
    powers = np.zeros_like(found.coefficients)
    for k in range(order, TERMS):
        factors = math.perm(k, order) * found.durations[:, None] ** (k - order)
        powers[:, k - order] = factors * (found.coefficients[:, k] - origin * (k == 0))
    return _TO_BERNSTEIN @ powers


def _ends_and_joints(
    position: Array, velocity: Array, knots: Array, points: Array, start: Array
) -> str | None:
    for name, unit, hull, first, last, allowed in (
        ("position", "m", position, points[0], points[-1], GAP_M),
        ("velocity", "m/s", velocity, start, 0 * start, GAP_MPS),
    ):
        gaps = np.linalg.norm(np.vstack([hull[:, 0], last]) - np.vstack([first, hull[:, -1]]), axis=1)
        worst = int(gaps.argmax())
        if gaps[worst] > allowed:
            size = f"{gaps[worst]:.3g} {unit}"
            ends = {
                0: f"starts with its {name} off by {size}",
                len(hull): f"ends with its {name} off by {size}",
            }
            return ends.get(worst, f"jumps in {name} by {size} at {knots[worst]:.3f} s")
    joints = np.vstack([position[:, 0], position[-1, -1]])
    for number, point in enumerate(points[1:-1], 1):
        there = np.flatnonzero(np.linalg.norm(joints - point, axis=1) <= GAP_M)
        if not len(there):
            return f"has no piece that ends at point {number} of the route, in its turn"
        joints = joints[there[0] :]
    return None


def _escape(spans: Array, knots: Array, centres: Array, radii: Array) -> float | None:
    """A time at which the curve is outside every ball, or cannot be shown to be in one; else None."""
    times, lengths = knots[:-1], np.diff(knots)
    for _ in range(MAX_HALVINGS):
        parts = np.array_split(spans, min(len(spans) * len(radii) // BATCH + 1, len(spans)))
        held, starts_held = np.hstack([_held(part, centres, radii) for part in parts])
        if not starts_held.all():
            return float(times[~starts_held].min())
        spans, times, lengths = spans[~held], times[~held], lengths[~held] / 2
        if not 0 < len(spans) <= MAX_SPANS:
            break
        spans = np.concatenate([_FIRST_HALF @ spans, _SECOND_HALF @ spans])
        times, lengths = np.append(times, times + lengths), np.tile(lengths, 2)
    return float(times.min()) if len(spans) else None


def _held(spans: Array, centres: Array, radii: Array) -> Array:
    """(2, S): whether one ball holds all of a span's control points, and whether any holds its first."""
    inside = ((spans[:, :, None] - centres) ** 2).sum(axis=3) <= radii**2
    return np.array([inside.all(axis=1).any(axis=1), inside[:, 0].any(axis=1)])
