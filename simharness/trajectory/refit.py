"""Approximates a trajectory with fewer pieces, for flight controllers that can store only a few."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.piecewise import TERMS, Trajectory

SAMPLES = 40  # on each new piece
ROUNDS = 12
WEIGHTS_S = 1.0, 0.1, 0.02  # weights of the errors in position, velocity (s) and acceleration (s²)
_ENDS = 4  # position to jerk are kept at both ends, and are continuous in between


def refitted(flight: Trajectory, pieces: int) -> Trajectory:
    """Return the least-squares fit to `flight` with at most so many `pieces`, and the same duration and ends.

    The knots are moved, a few times over, to where the error is largest.
    """
    if len((flight := without_instants(flight)).durations) <= pieces:
        return flight
    knots, best, least = np.linspace(0, flight.duration, pieces + 1), flight, math.inf
    for _ in range(ROUNDS):
        times = (knots[:-1, None] + np.diff(knots)[:, None] * (np.arange(SAMPLES) + 0.5) / SAMPLES).ravel()
        trial = _fitted(flight, knots, times)
        errors = np.linalg.norm(trial(times) - flight(times), axis=1).reshape(pieces, -1).max(axis=1)
        if errors.max() < least:
            best, least = trial, errors.max()
        shares = np.append(0, np.cumsum((errors + 0.02 * errors.max() + 1e-12) ** (1 / TERMS)))
        knots = np.interp(np.linspace(0, shares[-1], pieces + 1), shares, knots)
    return best


def without_instants(flight: Trajectory) -> Trajectory:
    """Return `flight` without its pieces of almost no duration, by which a flight controller would divide."""
    is_kept = flight.durations > 1e-6
    return Trajectory(flight.coefficients[is_kept], flight.durations[is_kept]) if is_kept.any() else flight


def _fitted(flight: Trajectory, knots: Array, times: Array) -> Trajectory:
    from scipy.interpolate import BSpline

    spaced = np.concatenate([[knots[0]] * _ENDS, knots.repeat(TERMS - _ENDS), [knots[-1]] * _ENDS])
    count, origin = len(spaced) - TERMS, flight(0.0)
    basis = BSpline(spaced, np.eye(count), TERMS - 1)

    def system(at: Array, weights: tuple[float, ...]) -> tuple[Array, Array]:
        rows = [weight * basis(at, order) for order, weight in enumerate(weights)]
        wanted = [weight * (flight(at, order) - origin * (not order)) for order, weight in enumerate(weights)]
        return np.vstack(rows), np.vstack(wanted)

    controls, is_end = np.zeros((count, flight.dim)), np.ones(count, bool)
    is_end[_ENDS:-_ENDS] = False
    rows, wanted = system(knots[[0, -1]], (1.0,) * _ENDS)
    controls[is_end] = np.linalg.solve(rows[:, is_end], wanted)
    rows, wanted = system(times, WEIGHTS_S)
    controls[~is_end] = np.linalg.lstsq(rows[:, ~is_end], wanted - rows @ controls)[0]
    curve = BSpline(spaced, controls + origin, TERMS - 1)
    taylor = [curve(knots[:-1], order) / math.factorial(order) for order in range(TERMS)]
    return Trajectory(np.stack(taylor, axis=1), np.diff(knots))
