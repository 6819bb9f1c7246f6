"""Stops and swerves in closed form, many at once. They need no optimiser, so one is always at hand.

Each is a series of steady accelerations joined by cubic ramps, and so continuous through jerk.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.airframe import GRAVITY
from simharness.core.arrays import Array
from simharness.trajectory import Trajectory
from simharness.trajectory.attitude import SWING_MPS3
from simharness.trajectory.piecewise import TERMS, power_basis
from simharness.trajectory.verify import MAX_SINK, peaks

SHORTEST_RAMP_S = 0.08
BRAKING_SHARE = 0.98  # of the limit: a ramp that begins with jerk overshoots a little
MOST_DROP = 0.97 * MAX_SINK
OVER_LIMIT = 1.005  # a bound on a peak is not tight
_TO_STATE = np.vstack([power_basis(np.ones(1), derivative) for derivative in range(4)])


class Manoeuvres(NamedTuple):
    coefficients: Array
    """(N, pieces, 8, 3), in the time since each piece began."""
    durations: Array
    """(N, pieces)"""

    def sample(self, per_piece: int) -> tuple[Array, Array]:
        """Positions (N, S, 3) and their times (N, S), up to and including each piece's end."""
        shares = np.arange(1, per_piece + 1) / per_piece
        points = power_basis(shares, 0) @ self._in_unit_time()
        times = np.cumsum(self.durations, axis=1)[..., None] - self.durations[..., None] * (1 - shares)
        return points.reshape(len(points), -1, 3), times.reshape(len(points), -1)

    def keep_to(self, v_max: float, a_max: float) -> Array:
        """Which stay within the limits at every instant."""
        unit, durations = self._in_unit_time().reshape(-1, TERMS, 3), self.durations.ravel()
        bounds = peaks(unit, durations, unit[:, 0]).reshape(*self.durations.shape, 4).max(axis=1)
        return (bounds[:, 1] <= OVER_LIMIT * v_max) & (bounds[:, 2] <= OVER_LIMIT * a_max)

    def trajectory(self, index: int) -> Trajectory:
        return Trajectory(self.coefficients[index], self.durations[index])

    def _in_unit_time(self) -> Array:
        return self.coefficients * (self.durations[..., None] ** np.arange(TERMS))[..., None]


def stops(rows: Array, a_max: float, jerk: float) -> Manoeuvres:
    """From each of the (N, 12) states, braking against the velocity."""
    return _joined(_braking(rows.reshape(-1, 4, 3), a_max, jerk))


def swerves(row: Array, pushes: Array, seconds: Array, a_max: float, jerk: float) -> Manoeuvres:
    """From one state, each of the (N, 3) accelerations for its (N,) seconds, and then a stop."""
    pushes = pushes * (MOST_DROP / np.maximum(-pushes[:, 2:], MOST_DROP))
    state = np.broadcast_to(row.reshape(4, 3), (len(pushes), 4, 3))
    ramp, state = _ramp(state, pushes, _ramp_seconds(state[:, 2], pushes, jerk))
    hold, state = _ramp(state, pushes, seconds)
    return _joined([ramp, hold, *_braking(state, a_max, jerk)])


def rest_to_rest(start: Array, end: Array, v_max: float, a_max: float) -> Trajectory:
    """Along the straight line, with the least snap."""
    length = math.dist(start, end)
    seconds = max(2.1875 * length / v_max, math.sqrt(7.52 * length / a_max), SHORTEST_RAMP_S)
    coefficients = np.outer(
        np.array([0, 0, 0, 0, 35, -84, 70, -20]) / seconds ** np.arange(TERMS), end - start
    )
    coefficients[0] = start
    return Trajectory(coefficients[None], [seconds])


def _braking(state: Array, a_max: float, jerk: float) -> list[tuple[Array, Array]]:
    velocity, acceleration = state[:, 1], state[:, 2]
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    gentlest = np.minimum(BRAKING_SHARE * a_max, np.sqrt(speed * jerk / 1.5))  # too slow to reach the limit
    rise = _ramp_seconds(acceleration, -velocity * gentlest / np.maximum(speed, 1e-9), jerk)
    to_shed = velocity + acceleration * rise[:, None] / 2 + state[:, 3] * rise[:, None] ** 2 / 12
    speed = np.linalg.norm(to_shed, axis=1)
    peak = -to_shed * (np.minimum(a_max, np.sqrt(speed * jerk / 1.5)) / np.maximum(speed, 1e-9))[:, None]
    fall = _ramp_seconds(peak, 0 * peak, jerk)
    needed = np.maximum(speed / (BRAKING_SHARE * a_max), to_shed[:, 2] / MOST_DROP)
    hold = np.maximum(needed - (rise + fall) / 2, 0.01)
    braking = -to_shed / (hold + (rise + fall) / 2)[:, None]
    pieces = []
    for wanted, seconds in ((braking, rise), (braking, hold), (0 * braking, fall)):
        piece, state = _ramp(state, wanted, seconds)
        pieces.append(piece)
    return pieces


def _ramp_seconds(begins: Array, ends: Array, jerk: float) -> Array:
    """A cubic's steepest slope is 1.5 times its mean, halfway. With little thrust there, tilting is slow."""
    halfway = (begins + ends) / 2
    halfway[:, 2] = np.maximum(halfway[:, 2], -MOST_DROP) + GRAVITY
    most = np.minimum(jerk, SWING_MPS3 * (np.linalg.norm(halfway, axis=1) / GRAVITY) ** 1.5)
    return np.maximum(1.5 * np.linalg.norm(ends - begins, axis=1) / most, SHORTEST_RAMP_S)


def _ramp(state: Array, wanted: Array, seconds: Array) -> tuple[tuple[Array, Array], Array]:
    """The piece that ends with the `wanted` acceleration and no jerk, and the (N, 4, 3) state there."""
    span = seconds[:, None]
    change, lean = wanted - state[:, 2], state[:, 3] * span
    coefficients = np.zeros((len(state), TERMS, 3))
    coefficients[:, :4] = state / np.array([1, 1, 2, 6])[:, None]
    coefficients[:, 4] = (3 * change - 2 * lean) / (12 * span**2)
    coefficients[:, 5] = (lean - 2 * change) / (20 * span**3)
    end = _TO_STATE @ (coefficients * (span ** np.arange(TERMS))[..., None])
    return (coefficients, seconds), end / (span ** np.arange(4))[..., None]


def _joined(pieces: list[tuple[Array, Array]]) -> Manoeuvres:
    return Manoeuvres(*(np.stack(part, axis=1) for part in zip(*pieces, strict=True)))
