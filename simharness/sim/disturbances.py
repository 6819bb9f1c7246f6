"""Wind, and the drift of the vehicle's own idea of where it is."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.state import QUATERNION, VELOCITY
from simharness.sim.config import CONTROL_HZ, Disturbances

GUST_SECONDS = 2.0  # how long a gust stays correlated


class Wind:
    """A mean wind plus Ornstein–Uhlenbeck gusts, the same everywhere."""

    def __init__(self, config: Disturbances, rng: np.random.Generator) -> None:
        self._mean, self._gust, self._rng = np.array(config.wind, float), config.gust, rng
        self.velocity = self._mean + self._gust * rng.standard_normal(3)

    def step(self) -> None:
        if self._gust:
            kept = math.exp(-1 / (CONTROL_HZ * GUST_SECONDS))
            fresh = self._gust * math.sqrt(1 - kept**2) * self._rng.standard_normal(3)
            self.velocity = self._mean + kept * (self.velocity - self._mean) + fresh


class Odometry:
    """Dead reckoning whose position and heading errors grow with the distance flown. Tilt stays exact."""

    def __init__(self, config: Disturbances, rng: np.random.Generator, state: Array) -> None:
        self._spreads, self._rng = np.array([config.drift] * 3 + [config.yaw_drift]), rng
        self.exact = not (config.drift or config.yaw_drift)
        self.state = self._true_state = state
        self._yaw_error = 0.0

    def step(self, true_state: Array) -> None:
        if self.exact:
            self.state = true_state
            return
        moved = true_state[:QUATERNION] - self._true_state[:QUATERNION]
        slip = self._spreads * math.sqrt(math.hypot(*moved)) * self._rng.standard_normal(4)
        self._yaw_error += slip[3]
        state = true_state.copy()
        state[:QUATERNION] = (
            self.state[:QUATERNION] + slip[:3] + (*_turned(moved[0], moved[1], self._yaw_error), moved[2])
        )
        x, y, z, w = true_state[QUATERNION:VELOCITY]
        half = self._yaw_error / 2
        state[QUATERNION:VELOCITY] = *_turned(x, y, half), *_turned(z, w, -half)
        state[VELOCITY : VELOCITY + 2] = _turned(state[VELOCITY], state[VELOCITY + 1], self._yaw_error)
        self.state, self._true_state = state, true_state


def _turned(x: float, y: float, angle: float) -> tuple[float, float]:
    return x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)
