"""Wind, and the drift and noise of the vehicle's state estimate."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.state import POSITION, QUATERNION, VELOCITY
from simharness.core.vectors import Vector, cross, dot, norm, plus, scaled, vector_at
from simharness.sim.config import CONTROL_HZ, Disturbances
from simharness.sim.free_flight import copy_into, put

GUST_SECONDS = 2.0  # how long a gust stays correlated
ESTIMATE_SECONDS = 0.5  # and the error of a filtered estimate
GUSTS, SLIPS, NOISES, NORMALS = 0, 3, 7, 16  # where each part of a control step's random numbers starts
RECKONED, TRUE, YAW_ERROR = 0, 3, 6


class GaussMarkov(NamedTuple):
    """A first-order Gauss–Markov (Ornstein–Uhlenbeck) process about zero."""

    kept: float
    """The fraction of `value` that remains after a control step."""
    fresh: Array
    """The standard deviation of what each step adds."""
    value: Array


class Errors(NamedTuple):
    """The wind, and dead reckoning whose errors grow with the distance flown, with noise on top."""

    mean_wind: Vector
    gusts: GaussMarkov
    drifts: bool
    drift: float
    yaw_drift: float
    slip_per_metre: Vector
    reckoning: Array
    """The dead-reckoned position, the true position and the heading error, (7,)."""
    is_noisy: bool
    noise: GaussMarkov
    """The noise of position, velocity and attitude, (9,)."""
    normals: Array
    """The present second's random numbers, a row for each control step."""


class DisturbanceProcess:
    """An episode's `errors`, and the random streams that drive them.

    Args:
        config: The size of each disturbance.
        wind_seed: The seed of the gusts.
        drift_seed: The seed of the estimate's drift and noise.
        state: The first true state, (13,). `first_estimate` is this with noise added.
    """

    def __init__(self, config: Disturbances, wind_seed: int, drift_seed: int, state: Array) -> None:
        gusts, slips = np.random.default_rng(wind_seed), np.random.default_rng(drift_seed)
        directions, noises = slips.spawn(2)
        direction = directions.standard_normal(3)
        spreads = np.repeat([config.position_noise, config.velocity_noise, config.attitude_noise], 3)
        self.errors = Errors(
            tuple(np.array(config.wind, float).tolist()),
            _gauss_markov(np.full(3, config.gust), GUST_SECONDS, gusts),
            config.drifts,
            config.drift,
            config.yaw_drift,
            tuple((config.drift_rate * direction / np.linalg.norm(direction)).tolist()),
            np.concatenate([state[:QUATERNION], state[:QUATERNION], [0.0]]),
            config.is_noisy,
            _gauss_markov(spreads, ESTIMATE_SECONDS, noises),
            np.zeros((CONTROL_HZ, NORMALS)),
        )
        self.first_estimate = state.copy()
        if config.is_noisy:
            _add_noise(self.errors.noise, noises.standard_normal(len(spreads)), self.first_estimate)
        streams = (
            (config.gust, gusts, GUSTS, SLIPS),
            (config.drifts, slips, SLIPS, NOISES),
            (config.is_noisy, noises, NOISES, NORMALS),
        )
        self._streams = [(rng, first, end) for is_on, rng, first, end in streams if is_on]

    def draw_a_second(self) -> None:
        """Draw the random numbers for the next second of control steps."""
        for rng, first, end in self._streams:
            self.errors.normals[:, first:end] = rng.standard_normal((CONTROL_HZ, end - first))


def _gauss_markov(spreads: Array, seconds: float, rng: np.random.Generator) -> GaussMarkov:
    """Start a process with stationary standard deviations `spreads` and correlation time `seconds`."""
    kept = math.exp(-1 / (CONTROL_HZ * seconds))
    return GaussMarkov(kept, spreads * math.sqrt(1 - kept**2), spreads * rng.standard_normal(len(spreads)))


@kernel
def wind_of(errors: Errors) -> Array:
    """Return the air's present velocity under `errors`, (3,) in m/s. It is the same everywhere."""
    wind = np.empty(3)
    put(wind, 0, plus(errors.mean_wind, 1.0, vector_at(errors.gusts.value, 0)))
    return wind


@kernel
def disturb(errors: Errors, tick: int, state: Array, estimate: Array) -> None:
    """Advance the wind and the estimation errors by one control step.

    Args:
        errors: The episode's errors, which change in place.
        tick: The number of the control step.
        state: The true state at the end of that step, (13,).
        estimate: Receives the estimate of that state, (13,).
    """
    normals = errors.normals[tick % CONTROL_HZ]
    _move_on(errors.gusts, normals[GUSTS:SLIPS])
    copy_into(estimate, state)
    if errors.drifts:
        _add_drift(errors, normals[SLIPS:NOISES], estimate)
    if errors.is_noisy:
        _add_noise(errors.noise, normals[NOISES:], estimate)


@inner
def _move_on(process: GaussMarkov, normals: Array) -> None:
    for i in range(len(normals)):
        process.value[i] = process.kept * process.value[i] + process.fresh[i] * normals[i]


@kernel
def _add_noise(noise: GaussMarkov, normals: Array, state: Array) -> None:
    _move_on(noise, normals)
    put(state, POSITION, plus(vector_at(state, POSITION), 1.0, vector_at(noise.value, 0)))
    put(state, VELOCITY, plus(vector_at(state, VELOCITY), 1.0, vector_at(noise.value, 3)))
    vector, scalar = vector_at(state, QUATERNION), state[QUATERNION + 3]
    half = scaled(vector_at(noise.value, 6), 0.5)
    scale = 1 / math.sqrt(1 + dot(half, half))
    put(state, QUATERNION, scaled(plus(plus(vector, scalar, half), 1.0, cross(vector, half)), scale))
    state[QUATERNION + 3] = (scalar - dot(vector, half)) * scale


@inner
def _add_drift(errors: Errors, normals: Array, state: Array) -> None:
    reckoning, position = errors.reckoning, vector_at(state, POSITION)
    moved = plus(position, -1.0, vector_at(reckoning, TRUE))
    metres = norm(moved)
    slip = plus(
        scaled(vector_at(normals, 0), errors.drift * math.sqrt(metres)), metres, errors.slip_per_metre
    )
    reckoning[YAW_ERROR] += errors.yaw_drift * math.sqrt(metres) * normals[3]
    angle = reckoning[YAW_ERROR]
    reckoned = plus(plus(vector_at(reckoning, RECKONED), 1.0, slip), 1.0, turned(moved, angle))
    put(reckoning, RECKONED, reckoned)
    put(reckoning, TRUE, position)
    put(state, POSITION, reckoned)
    put(state, VELOCITY, turned(vector_at(state, VELOCITY), angle))
    z, w, _ = turned((state[QUATERNION + 2], state[QUATERNION + 3], 0.0), -angle / 2)
    put(state, QUATERNION, turned((state[QUATERNION], state[QUATERNION + 1], z), angle / 2))
    state[QUATERNION + 3] = w


@inner
def turned(a: Vector, angle: float) -> Vector:
    """Return the vector `a` rotated about Z by `angle` radians."""
    cos, sin = math.cos(angle), math.sin(angle)
    return a[0] * cos - a[1] * sin, a[0] * sin + a[1] * cos, a[2]
