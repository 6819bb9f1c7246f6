"""Wind, and the drift of the vehicle's own idea of where it is."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.state import QUATERNION, RATES, VELOCITY
from simharness.sim.config import CONTROL_HZ, Disturbances

GUST_SECONDS = 2.0  # how long a gust stays correlated
ESTIMATE_SECONDS = 0.5  # and the error of a filtered estimate


class Wander:
    """Ornstein–Uhlenbeck noise: steady `spreads` about a `mean`, correlated over `seconds`."""

    def __init__(self, mean: Array, spreads: Array, seconds: float, rng: np.random.Generator) -> None:
        self._mean, self._rng, self._is_still = mean, rng, not spreads.any()
        self._kept = math.exp(-1 / (CONTROL_HZ * seconds))
        self._fresh = spreads * math.sqrt(1 - self._kept**2)
        self.value = mean + spreads * rng.standard_normal(len(mean))

    def step(self) -> None:
        if not self._is_still:
            fresh = self._fresh * self._rng.standard_normal(len(self._mean))
            self.value = self._mean + self._kept * (self.value - self._mean) + fresh


def wind(config: Disturbances, rng: np.random.Generator) -> Wander:
    """The air's velocity, which is the same everywhere."""
    return Wander(np.array(config.wind, float), np.full(3, config.gust), GUST_SECONDS, rng)


class Odometry:
    """Dead reckoning whose position and heading errors grow with the distance flown, and noise on top."""

    def __init__(self, config: Disturbances, rng: np.random.Generator, state: Array) -> None:
        self._spreads, self._rng = np.array([config.drift] * 3 + [config.yaw_drift]), rng
        self._drifts, (slips, noises) = config.drifts, rng.spawn(2)
        direction = slips.standard_normal(3)
        self._slip_per_metre = config.drift_rate * direction / np.linalg.norm(direction)
        spreads = np.repeat([config.position_noise, config.velocity_noise, config.attitude_noise], 3)
        self._noise = Wander(np.zeros(9), spreads, ESTIMATE_SECONDS, noises) if config.is_noisy else None
        self._reckoned = self._true_state = state
        self._yaw_error = 0.0
        self.state = self._with_noise(state)

    def step(self, true_state: Array) -> None:
        self._reckoned = self._drifted(true_state) if self._drifts else true_state
        self._true_state, self.state = true_state, self._with_noise(self._reckoned)

    def _with_noise(self, state: Array) -> Array:
        if self._noise is None:
            return state
        self._noise.step()
        noise, noisy = self._noise.value, state.copy()
        noisy[:QUATERNION] += noise[:3]
        noisy[VELOCITY:RATES] += noise[3:6]
        (x, y, z, w), (a, b, c) = state[QUATERNION:VELOCITY].tolist(), (noise[6:] / 2).tolist()
        turned = x + w * a + y * c - z * b, y + w * b + z * a - x * c, z + w * c + x * b - y * a
        noisy[QUATERNION:VELOCITY] = *turned, w - x * a - y * b - z * c
        noisy[QUATERNION:VELOCITY] /= math.hypot(1, a, b, c)
        return noisy

    def _drifted(self, true_state: Array) -> Array:
        moved = true_state[:QUATERNION] - self._true_state[:QUATERNION]
        slip = self._spreads * math.sqrt(math.hypot(*moved)) * self._rng.standard_normal(4)
        slip[:3] += self._slip_per_metre * math.hypot(*moved)
        self._yaw_error += slip[3]
        state = true_state.copy()
        state[:QUATERNION] = (
            self._reckoned[:QUATERNION] + slip[:3] + (*_turned(moved[0], moved[1], self._yaw_error), moved[2])
        )
        x, y, z, w = true_state[QUATERNION:VELOCITY]
        half = self._yaw_error / 2
        state[QUATERNION:VELOCITY] = *_turned(x, y, half), *_turned(z, w, -half)
        state[VELOCITY : VELOCITY + 2] = _turned(state[VELOCITY], state[VELOCITY + 1], self._yaw_error)
        return state


def _turned(x: float, y: float, angle: float) -> tuple[float, float]:
    return x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)
