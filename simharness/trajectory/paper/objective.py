"""The objective: snap, time and penalties, as a function of the paper's unconstrained variables.

The variables are (P + 1, 4): per knot ξ, which places it in its region, then τ for the piece that follows.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner
from simharness.trajectory.paper.spline import (
    HERMITE,
    Spline,
    backpropagate,
    end_values,
    power_basis,
    snap_row,
    solve,
)
from simharness.trajectory.piecewise import TERMS

SAMPLES = 8
_FRACTIONS = np.linspace(0, 1, SAMPLES)
SAMPLED = np.stack([power_basis(_FRACTIONS, order) @ HERMITE for order in range(4)])
"""(4, SAMPLES, 8): a piece's end values to its position and three derivatives at the samples."""


class Objective(NamedTuple):
    """The data of the objective. Limits are on the distance from the centre, speed, acceleration and jerk."""

    origins: Array
    """(P + 1, 3) the middle of each knot's region."""
    axes: Array
    """(P + 1, 3, 3) its orthogonal semi-axes as rows: three for a ball, two for a disk, none for a point."""
    centres: Array
    """(P, 3) of each piece's ball."""
    limits: Array
    """(P, 4) the values at which the penalties begin."""
    weights: Array
    """(P, 4) seconds per squared excess."""
    shifts: Array
    """(P, 4, SAMPLES) multipliers of the augmented Lagrangian, as amounts by which a limit is tightened."""
    snap_weight: float


class Scratch(NamedTuple):
    """Working arrays: gradients by the knots and durations, and a piece's end values and their gradient."""

    excess: Array
    """(P, 4, SAMPLES) by how much the last evaluation passed each tightened limit."""
    by_knot: Array
    by_duration: Array
    ends: Array
    by_end: Array


def new_scratch(pieces: int) -> Scratch:
    """Allocate the working arrays for so many `pieces`."""
    shapes = (pieces, 4, SAMPLES), (pieces + 1, 4, 3), pieces, (3, TERMS), (3, TERMS)
    return Scratch(*(np.zeros(shape) for shape in shapes))


def tau_of(durations: Array) -> Array:
    """Return the paper's τ for each of `durations`, in seconds. This is the inverse of `_duration`."""
    return np.sign(durations - 1) * (np.sqrt(2 * np.maximum(durations, 1 / durations) - 1) - 1)


@inner
def _duration(tau: float) -> tuple[float, float]:
    """The paper's map from τ to a positive time, and its slope."""
    value = tau * tau / 2 + abs(tau) + 1
    return (value, tau + 1) if tau > 0 else (1 / value, (1 - tau) / (value * value))


@inner
def _squash(x: Array, knot: int) -> float:
    """The paper's α, which takes ξ into the unit ball."""
    return 1 / math.sqrt(
        1 + x[4 * knot] * x[4 * knot] + x[4 * knot + 1] * x[4 * knot + 1] + x[4 * knot + 2] * x[4 * knot + 2]
    )


@inner
def _penalties(objective: Objective, spline: Spline, scratch: Scratch, piece: int) -> float:
    """One piece's penalties. Adds their gradient to `by_end` and `by_duration`."""
    ends, by_end, total = scratch.ends, scratch.by_end, 0.0
    for order in range(4):
        scale, weight = 1 / spline.powers[piece, order], objective.weights[piece, order]
        for sample in range(SAMPLES):
            x = y = z = 0.0
            if order == 0:
                x = spline.knots[piece, 0, 0] - objective.centres[piece, 0]
                y = spline.knots[piece, 0, 1] - objective.centres[piece, 1]
                z = spline.knots[piece, 0, 2] - objective.centres[piece, 2]
            for m in range(TERMS):
                basis = SAMPLED[order, sample, m]
                x, y, z = x + basis * ends[0, m], y + basis * ends[1, m], z + basis * ends[2, m]
            norm = math.sqrt(x * x + y * y + z * z) + 1e-30
            excess = norm * scale - objective.limits[piece, order] + objective.shifts[piece, order, sample]
            scratch.excess[piece, order, sample] = excess
            if excess > 0:
                total += weight * excess * excess
                slope = 2 * weight * excess * scale
                scratch.by_duration[piece] -= slope * norm * order / spline.powers[piece, 1]
                for m in range(TERMS):
                    pull = slope / norm * SAMPLED[order, sample, m]
                    by_end[0, m] += pull * x
                    by_end[1, m] += pull * y
                    by_end[2, m] += pull * z
    return total


@inner
def _piece_cost(objective: Objective, spline: Spline, scratch: Scratch, piece: int) -> float:
    """One piece's cost. Adds its gradient to `by_knot` and sets `by_duration`, all knots held fixed."""
    ends, by_end, powers = scratch.ends, scratch.by_end, spline.powers
    end_values(spline.knots, powers, piece, ends)
    duration, scale, snap = powers[piece, 1], objective.snap_weight / powers[piece, 7], 0.0
    for axis in range(3):
        for m in range(TERMS):
            half = scale * snap_row(ends, axis, m)
            by_end[axis, m] = 2 * half
            snap += half * ends[axis, m]
    scratch.by_duration[piece] = 1 - 7 * snap / duration
    penalties, by_scale = _penalties(objective, spline, scratch, piece), 0.0
    for axis in range(3):
        for m in range(TERMS):
            scratch.by_knot[piece + (m >> 2), m & 3, axis] += by_end[axis, m] * powers[piece, m & 3]
            by_scale += by_end[axis, m] * ends[axis, m] * (m & 3)
    scratch.by_duration[piece] += by_scale / duration
    return duration + snap + penalties


@inner
def evaluate(objective: Objective, spline: Spline, scratch: Scratch, x: Array, gradient: Array) -> float:
    """Return the cost, in seconds.

    Args:
        objective: The regions, limits and weights.
        spline: It is left solved for `x`.
        scratch: Working arrays.
        x: The variables, flattened to (4 (P + 1),).
        gradient: It is filled with the gradient by `x`.
    """
    pieces, axes, by_knot = len(spline.durations), objective.axes, scratch.by_knot
    for knot in range(pieces + 1):
        alpha = _squash(x, knot)
        for axis in range(3):
            spline.knots[knot, 0, axis] = objective.origins[knot, axis]
            for k in range(3):
                spline.knots[knot, 0, axis] += alpha * x[4 * knot + k] * axes[knot, k, axis]
        if knot < pieces:
            spline.durations[knot] = _duration(x[4 * knot + 3])[0]
    solve(spline, by_knot, scratch.ends)
    for knot in range(pieces + 1):
        for k in range(12):
            by_knot[knot, k // 3, k % 3] = 0.0
    cost = 0.0
    for piece in range(pieces):
        cost += _piece_cost(objective, spline, scratch, piece)
    backpropagate(spline, by_knot, scratch.by_duration, scratch.ends, scratch.by_end)
    for knot in range(pieces + 1):
        alpha, outward = _squash(x, knot), 0.0
        for k in range(3):
            along = 0.0
            for axis in range(3):
                along += axes[knot, k, axis] * by_knot[knot, 0, axis]
            gradient[4 * knot + k] = alpha * along
            outward += along * x[4 * knot + k]
        for k in range(3):
            gradient[4 * knot + k] -= alpha * alpha * alpha * outward * x[4 * knot + k]
        by_tau = scratch.by_duration[knot] * _duration(x[4 * knot + 3])[1] if knot < pieces else 0.0
        gradient[4 * knot + 3] = by_tau
    return cost
