"""The derivatives of OREN's five losses, for one sample. `reference.py` states the losses themselves.

A ray gives one sample of each kind. The weights are the authors', for a loss that is a mean over the rays.
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined

SURFACE, IN_FRONT, BEHIND, FREE = range(4)
SURFACE_WEIGHT, PERTURBED_WEIGHT, PROJECTION_WEIGHT = 1000.0, 200.0, 100.0
EIKONAL_WEIGHTS = (10.0, 1.5, 1.5, 10.0)  # the perturbed samples share their weight of 3
OCCUPIED = (0.5, 0.0, 1.0, 0.0)
PERTURBATION_M = 0.03  # samples lie one to three times this from the surface, and should read at least this
SHORTFALL_RATE = 10.0  # per metre
DIFFERENCE_STEP_M = 0.03
STENCIL = np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])
"""Where the field is read around a sample, in difference steps."""
CONFIDENT_LOG_ODDS = 3.0


@inlined
def _sign(value: float) -> float:
    return (value > 0) * 1.0 - (value < 0)


@inlined
def distance_slope(kind: int, distance: float, target: float, max_shortfall: float) -> float:
    """The derivative of the reconstruction or the projection loss by the sample's distance."""
    if kind == SURFACE:
        return SURFACE_WEIGHT * _sign(distance)
    if kind == FREE:
        return PROJECTION_WEIGHT * _sign(distance - target)
    outward = 1.0 if kind == IN_FRONT else -1.0
    slope, shortfall = 1.0 * (outward * distance > target), PERTURBATION_M - outward * distance
    if shortfall > 0:
        slope -= SHORTFALL_RATE * math.exp(SHORTFALL_RATE * min(shortfall, max_shortfall))
    return PERTURBED_WEIGHT / 2 * outward * slope


@inlined
def eikonal_slopes(kind: int, distances: Array, by_distances: Array, share: float) -> None:
    """Set `share` of the Eikonal loss's derivative by each of the stencil's six outer distances."""
    x, y, z = distances[1] - distances[4], distances[2] - distances[5], distances[3] - distances[6]
    rise, run = math.sqrt(x * x + y * y + z * z), 2 * DIFFERENCE_STEP_M
    scale = share * EIKONAL_WEIGHTS[kind] * _sign(rise - run) / (rise * run) if rise > 0 else 0.0
    by_distances[1], by_distances[2], by_distances[3] = scale * x, scale * y, scale * z
    by_distances[4], by_distances[5], by_distances[6] = -scale * x, -scale * y, -scale * z


@inlined
def occupancy_slope(kind: int, log_odds: float) -> float:
    """The derivative of the binary cross-entropy by the log-odds."""
    return (1 / (1 + math.exp(-log_odds)) - OCCUPIED[kind]) / 4


@inlined
def sign_slope(log_odds: float, distance: float) -> float:
    """The derivative by the distance of the loss for contradicting a confident occupancy."""
    return _sign(log_odds) * (abs(log_odds) > CONFIDENT_LOG_ODDS and log_odds * distance > 0) / 4
