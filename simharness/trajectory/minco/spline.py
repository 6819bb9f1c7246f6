"""MINCO's splines of degree 7 as B-splines, so that each piece depends on only eight control points."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.piecewise import TERMS, power_basis

HELD = 4  # control points at each end, which its position and three derivatives fix


def _clamped(knots: Array) -> Array:
    return knots[np.clip(np.arange(1 - TERMS, len(knots) + TERMS - 1), 0, len(knots) - 1)]


def to_powers(knots: Array) -> Array:
    """(P, 8, 8): control points i to i + 7 to piece i's coefficients, in the time s that runs from 0 to 1.

    This is de Boor's recursion on polynomials, for P + 1 knots and P + 7 control points.
    """
    spans, clamped = np.diff(knots)[:, None], _clamped(knots)
    matrices = np.zeros((len(spans), TERMS, TERMS))
    matrices[:, 0, 0] = 1
    for degree in range(1, TERMS):
        first = np.arange(len(spans))[:, None] + np.arange(TERMS - degree, TERMS)
        begins = clamped[first]
        scaled = matrices[..., :degree] / (clamped[first + degree] - begins)[:, None]
        rising = scaled * (knots[:-1, None] - begins)[:, None]
        rising[:, 1:] += scaled[:, :-1] * spans[:, None]
        matrices[..., :degree] -= rising
        matrices[..., 1 : degree + 1] += rising
    return matrices


def control_times(knots: Array) -> Array:
    """(P + 7,) Greville's: control points on a curve at these times give a smoothed copy of it."""
    return np.convolve(_clamped(knots)[1:-1], np.full(TERMS - 1, 1 / (TERMS - 1)), "valid")


def sampled_basis(matrices: Array, spans: Array, fractions: Array, orders: int) -> Array:
    """(P, orders, S, 8): a piece's control points to its derivatives at these fractions of it."""
    powers = np.stack([power_basis(fractions, order) for order in range(orders)])
    return powers @ matrices[:, None] / (spans[:, None] ** np.arange(orders))[..., None, None]


def opening(matrix: Array, span: float, state: Array) -> Array:
    """(4, HELD, 3): what each row of a start's position to jerk adds to the first control points."""
    taylor = np.array([span**order / math.factorial(order) for order in range(HELD)])
    return (np.linalg.inv(matrix[:HELD, :HELD]) * taylor).T[..., None] * state[:, None]


def unit_coefficients(matrices: Array, controls: Array) -> Array:
    """(P, 8, 3) in ascending powers of s."""
    windows = controls[np.arange(len(matrices))[:, None] + np.arange(TERMS)]
    coefficients = matrices @ (windows - windows[:, :1])  # relative positions keep short pieces precise
    coefficients[:, 0] += windows[:, 0]
    return coefficients
