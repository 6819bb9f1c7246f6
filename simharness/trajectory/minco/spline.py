"""MINCO's splines of degree 7 as B-splines, so that each piece depends on only eight control points."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.piecewise import TERMS, power_basis

FIXED = 4  # control points at each end, which its position and three derivatives fix


def _clamped(knots: Array) -> Array:
    return knots[np.clip(np.arange(1 - TERMS, len(knots) + TERMS - 1), 0, len(knots) - 1)]


def to_powers(knots: Array) -> Array:
    """Return (P, 8, 8) matrices from control points i to i + 7 to piece i's coefficients in unit time.

    This is de Boor's recursion on polynomials, for P + 1 `knots` in seconds and P + 7 control points. Unit
    time, s, runs from 0 to 1 over each piece.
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
    """Return the (P + 7,) Greville abscissae of P + 1 `knots`.

    Control points taken from a curve at these times give a smoothed copy of it.
    """
    return np.convolve(_clamped(knots)[1:-1], np.full(TERMS - 1, 1 / (TERMS - 1)), "valid")


def sampled_basis(matrices: Array, spans: Array, fractions: Array, orders: int) -> Array:
    """Return the weights that take a piece's control points to its derivatives at sample times.

    Args:
        matrices: (P, 8, 8), from `to_powers`.
        spans: The (P,) durations of the pieces, in seconds.
        fractions: The (S,) sample times, as fractions of a piece.
        orders: How many derivatives to give, counting position.

    Returns:
        (P, orders, S, 8) weights.
    """
    powers = np.stack([power_basis(fractions, order) for order in range(orders)])
    return powers @ matrices[:, None] / (spans[:, None] ** np.arange(orders))[..., None, None]


def start_terms(matrix: Array, span: float, state: Array) -> Array:
    """Return (4, FIXED, 3): what each row of the start state adds to the first control points.

    `state` is the (4, 3) position, velocity, acceleration and jerk. `matrix` is the first piece's from
    `to_powers`, and `span` is its duration in seconds.
    """
    taylor = np.array([span**order / math.factorial(order) for order in range(FIXED)])
    return (np.linalg.inv(matrix[:FIXED, :FIXED]) * taylor).T[..., None] * state[:, None]


def unit_coefficients(matrices: Array, controls: Array) -> Array:
    """Return (P, 8, 3) unit-time coefficients, from `matrices` of `to_powers` and (P + 7, 3) `controls`."""
    windows = controls[np.arange(len(matrices))[:, None] + np.arange(TERMS)]
    coefficients = matrices @ (windows - windows[:, :1])  # relative positions keep short pieces precise
    coefficients[:, 0] += windows[:, 0]
    return coefficients
