"""MINCO: the minimum-snap spline through waypoints at given times, and gradients through it.

A piece is held by its position, velocity, acceleration and jerk at both ends. Least snap fixes the three
derivatives at each inner knot through one symmetric banded system, which also serves as its own adjoint.
"""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner
from simharness.trajectory.piecewise import TERMS, power_basis

BAND = 6


def _snap_matrix() -> Array:
    """∫ p''''(s)² ds over [0, 1], as a quadratic form in a piece's end values. Its entries are whole."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    snap = power_basis((nodes + 1) / 2, 4) @ HERMITE
    return np.round(snap.T @ (snap * weights[:, None] / 2), 6)


_ENDS = np.vstack([power_basis(np.array([s]), order) for s in (0.0, 1.0) for order in range(4)])
HERMITE = np.round(6 * np.linalg.inv(_ENDS)) / 6
"""(8, 8): a piece's end values to its coefficients, both in the time s that runs from 0 to 1."""
SNAP = _snap_matrix()


class Spline(NamedTuple):
    """A MINCO spline of P pieces in 3D."""

    knots: Array
    """(P + 1, 4, 3) position, velocity, acceleration and jerk."""
    durations: Array
    pinned: Array
    """(P + 1,) knots whose derivatives are given, not solved for: the two ends, and any stops."""
    band: Array
    """(3 (P + 1), BAND) the system's LDLᵀ factors; column k is the k-th diagonal below the main one."""
    powers: Array
    """(P, 8) powers of each duration."""


def new_spline(knots: Array, durations: Array, pinned: Array) -> Spline:
    """Make an unsolved spline on the arrays `knots`, `durations` and `pinned`, as `Spline` has them."""
    return Spline(
        knots, durations, pinned, np.empty((3 * len(knots), BAND)), np.empty((len(durations), TERMS))
    )


def unit_coefficients(spline: Spline) -> Array:
    """Return the (P, 8, 3) coefficients of `spline`, in the time s that runs from 0 to 1 over each piece."""
    scale = (spline.durations[:, None] ** np.arange(4))[..., None]
    first, second = spline.knots[:-1] * scale, spline.knots[1:] * scale
    second[:, 0] -= first[:, 0]  # relative positions keep short pieces precise
    first[:, 0] = 0
    coefficients = HERMITE @ np.concatenate([first, second], axis=1)
    coefficients[:, 0] = spline.knots[:-1, 0]
    return coefficients


@inner
def end_values(knots: Array, powers: Array, piece: int, ends: Array) -> None:
    """Fill (3, 8) `ends` with the end values of one `piece` in unit time, relative to where it starts.

    `knots` and `powers` are shaped as in `Spline`.
    """
    for axis in range(3):
        for m in range(TERMS):
            ends[axis, m] = knots[piece + (m >> 2), m & 3, axis] * powers[piece, m & 3]
        ends[axis, 4] -= ends[axis, 0]
        ends[axis, 0] = 0.0


@inner
def snap_row(ends: Array, axis: int, m: int) -> float:
    """Return row `m` of the snap matrix times the (3, 8) end values `ends` along one `axis`."""
    total = 0.0
    for n in range(TERMS):
        total += SNAP[m, n] * ends[axis, n]
    return total


@inner
def _factorise(spline: Spline) -> None:
    band, powers, pinned = spline.band, spline.powers, spline.pinned
    for i in range(len(band)):
        for k in range(BAND):
            band[i, k] = 1.0 if k == 0 and pinned[i // 3] else 0.0
    for piece in range(len(powers)):
        scale = 1 / powers[piece, 7]
        for a in range(6):
            for b in range(a + 1):
                if not (pinned[piece + a // 3] or pinned[piece + b // 3]):
                    m, n = a + 1 + a // 3, b + 1 + b // 3
                    band[3 * piece + a, a - b] += SNAP[m, n] * powers[piece, (m & 3) + (n & 3)] * scale
    for i in range(len(band)):
        inverse, below = 1 / band[i, 0], min(BAND - i % 3, len(band) - i)
        band[i, 0] = inverse
        for k in range(below - 1, 0, -1):
            factor = band[i + k, k] * inverse
            for j in range(1, k + 1):
                band[i + k, k - j] -= factor * band[i + j, j]
            band[i + k, k] = factor


@inner
def _substitute(spline: Spline, values: Array) -> None:
    """Solve the system in place for the derivatives in (P + 1, 4, 3) `values`; pinned ones become zero."""
    band = spline.band
    for i in range(len(band)):
        x = y = z = 0.0
        knot, order = i // 3, i % 3 + 1
        if not spline.pinned[knot]:
            x, y, z = values[knot, order, 0], values[knot, order, 1], values[knot, order, 2]
            for k in range(1, order + 3):
                at, row, factor = (i - k) // 3, (i - k) % 3 + 1, band[i, k]
                x, y, z = (
                    x - factor * values[at, row, 0],
                    y - factor * values[at, row, 1],
                    z - factor * values[at, row, 2],
                )
        values[knot, order, 0], values[knot, order, 1], values[knot, order, 2] = x, y, z
    for i in range(len(band) - 4, 2, -1):
        knot, order, inverse = i // 3, i % 3 + 1, band[i, 0]
        x, y, z = (
            values[knot, order, 0] * inverse,
            values[knot, order, 1] * inverse,
            values[knot, order, 2] * inverse,
        )
        for k in range(1, 7 - order):
            at, row, factor = (i + k) // 3, (i + k) % 3 + 1, band[i + k, k]
            x, y, z = (
                x - factor * values[at, row, 0],
                y - factor * values[at, row, 1],
                z - factor * values[at, row, 2],
            )
        values[knot, order, 0], values[knot, order, 1], values[knot, order, 2] = x, y, z


@inner
def solve(spline: Spline, work: Array, ends: Array) -> None:
    """Set the free derivatives of `spline` from its positions and durations.

    `work` is scratch space shaped like the knots, and `ends` is (3, 8) scratch space.
    """
    knots, powers = spline.knots, spline.powers
    for piece in range(len(powers)):
        power = 1.0
        for k in range(TERMS):
            powers[piece, k] = power
            power *= spline.durations[piece]
    _factorise(spline)
    for knot in range(len(knots)):
        for order in range(1, 4):
            for axis in range(3):
                work[knot, order, axis] = 0.0
                if not spline.pinned[knot]:
                    knots[knot, order, axis] = 0.0
    for piece in range(len(powers)):
        end_values(knots, powers, piece, ends)
        for m in range(TERMS):
            scale = powers[piece, m & 3] / powers[piece, 7]
            for axis in range(3):
                work[piece + (m >> 2), m & 3, axis] -= snap_row(ends, axis, m) * scale
    _substitute(spline, work)
    for knot in range(len(knots)):
        for order in range(1, 4):
            for axis in range(3):
                knots[knot, order, axis] += work[knot, order, axis]


@inner
def backpropagate(spline: Spline, by_knot: Array, by_duration: Array, ends: Array, adjoint: Array) -> None:
    """Fold a cost's gradient by the free derivatives into those by position and by duration, in place.

    Args:
        spline: The solved spline.
        by_knot: The (P + 1, 4, 3) gradient by each knot's position and derivatives.
        by_duration: The (P,) gradient by each duration.
        ends: (3, 8) scratch space.
        adjoint: (3, 8) scratch space.
    """
    powers = spline.powers
    _substitute(spline, by_knot)
    for piece in range(len(powers)):
        end_values(spline.knots, powers, piece, ends)
        end_values(by_knot, powers, piece, adjoint)
        scale, total = 1 / powers[piece, 7], 0.0
        for axis in range(3):
            adjoint[axis, 4] = 0.0  # positions are not solved for
            for m in range(TERMS):
                pull = snap_row(adjoint, axis, m)
                total += ((m & 3) - 7) * pull * ends[axis, m] + (m & 3) * adjoint[axis, m] * snap_row(
                    ends, axis, m
                )
                if m & 3 == 0:
                    by_knot[piece + (m >> 2), 0, axis] -= pull * scale
        by_duration[piece] -= total * scale / powers[piece, 1]
