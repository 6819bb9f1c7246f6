"""Stops and swerves in closed form, many at once. They need no optimiser, so one is always available.

Each is a series of constant accelerations joined by cubic ramps, and so is continuous through jerk. A state,
or row, is the position, velocity, acceleration and jerk in SI units, (12,).
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.airframe import GRAVITY
from simharness.core.arrays import Array
from simharness.trajectory import Trajectory
from simharness.trajectory.minco.objective import HOVER_JERK_MPS3
from simharness.trajectory.piecewise import TERMS, power_basis

SHORTEST_RAMP_S = 0.08
TILT_ACCELERATION = 120.0  # rad/s² at the thrust of a hover, and less in proportion below it
# Braking aims for this share of the limit, since a ramp that begins with jerk overshoots a little.
BRAKING_SHARE = 0.98
MAX_SINK = 5.0  # m/s² downwards. With less than half its weight in lift, a vehicle cannot hold its attitude
PLANNED_SINK = 0.97 * MAX_SINK
# In m/s². A swerve leaves tracking errors, and feedback on those at low thrust would tilt the vehicle wildly.
SWERVE_RISE, SINK_AFTER_SWERVE = 4.0, 2.5
AT_REST_MPS = 0.05  # a lower speed is taken for noise in the estimate
_TO_STATE = np.vstack([power_basis(np.ones(1), derivative) for derivative in range(4)])


class Manoeuvres(NamedTuple):
    """N piecewise polynomial trajectories with the same number of pieces."""

    coefficients: Array
    """The coefficients, (N, pieces, 8, 3), of powers of the time since each piece began."""
    durations: Array
    """The duration of each piece, (N, pieces) in seconds."""

    def sample(self, per_piece: int) -> tuple[Array, Array]:
        """Return the states, (N, S, 12), and their times in seconds, (N, S).

        There are `per_piece` samples of each piece, evenly spaced from its start to its end.
        """
        shares, spans = np.linspace(0, 1, per_piece), self.durations[..., None]
        unit = self.coefficients * (spans ** np.arange(TERMS))[..., None]
        rows = np.concatenate([power_basis(shares, k) @ unit / spans[..., None] ** k for k in range(4)], -1)
        times = np.cumsum(spans, axis=1) - spans * (1 - shares)
        return rows.reshape(len(rows), -1, 12), times.reshape(len(rows), -1)

    def trajectory(self, index: int) -> Trajectory:
        """Return the manoeuvre at `index` as a `Trajectory`."""
        return Trajectory(self.coefficients[index], self.durations[index])


def stops(rows: Array, a_max: float, jerk: float) -> Manoeuvres:
    """Return a stop from each of the (N, 12) states in `rows`, which brakes against the velocity.

    `a_max` is the limit of acceleration in m/s², and `jerk` that of jerk in m/s³.
    """
    return _joined(_braking(rows.reshape(-1, 4, 3), a_max, jerk))


def swerves(row: Array, accelerations: Array, seconds: Array, a_max: float, jerk: float) -> Manoeuvres:
    """Return N swerves from one state. Each holds an acceleration for a time, and then stops.

    Args:
        row: The state, (12,).
        accelerations: The accelerations, (N, 3) in m/s². Those that rise or sink too fast are reduced.
        seconds: How long each is held, (N,).
        a_max: The limit of acceleration while braking, in m/s².
        jerk: The limit of jerk, in m/s³.
    """
    accelerations = np.minimum(accelerations, [np.inf, np.inf, SWERVE_RISE])
    accelerations = accelerations * (PLANNED_SINK / np.maximum(-accelerations[:, 2:], PLANNED_SINK))
    state = np.broadcast_to(row.reshape(4, 3), (len(accelerations), 4, 3))
    ramp, state = _ramp(state, accelerations, _ramp_seconds(state[:, 2], accelerations, jerk))
    hold, state = _ramp(state, accelerations, seconds)
    return _joined([ramp, hold, *_braking(state, a_max, jerk, SINK_AFTER_SWERVE)])


def straight_stop(position: Array, velocity: Array, a_max: float) -> Trajectory:
    """Return a straight stop from a (3,) `position` and `velocity`, when the acceleration is not known.

    The speed falls along a cubic, and the deceleration peaks at no more than `a_max` m/s².
    """
    if (speed := math.hypot(*velocity)) < AT_REST_MPS:
        return Trajectory.hold(position, 0.0)
    seconds = max(1.5 * speed / a_max, 4 * SHORTEST_RAMP_S)
    coefficients = np.outer([0, 1, 0, -1 / seconds**2, 0.5 / seconds**3], velocity)
    return Trajectory([[position, *coefficients[1:]]], [seconds])


def rest_to_rest(start: Array, end: Array, v_max: float, a_max: float) -> Trajectory:
    """Return the minimum-snap trajectory along a straight line, from rest to rest.

    Args:
        start: Its first position, (3,) in metres.
        end: Its last position, (3,) in metres.
        v_max: The speed limit, in m/s.
        a_max: The acceleration limit, in m/s².
    """
    length = math.dist(start, end)
    seconds = max(2.1875 * length / v_max, math.sqrt(7.52 * length / a_max), SHORTEST_RAMP_S)
    coefficients = np.outer(
        np.array([0, 0, 0, 0, 35, -84, 70, -20]) / seconds ** np.arange(TERMS), end - start
    )
    coefficients[0] = start
    return Trajectory(coefficients[None], [seconds])


def _braking(
    state: Array, a_max: float, jerk: float, max_sink: float = PLANNED_SINK
) -> list[tuple[Array, Array]]:
    velocity, acceleration = state[:, 1], state[:, 2]
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    # A stop from a low speed ends before it reaches the limit.
    gentlest = np.minimum(BRAKING_SHARE * a_max, np.sqrt(speed * jerk / 1.5))
    rise = _ramp_seconds(acceleration, -velocity * gentlest / np.maximum(speed, 1e-9), jerk)
    to_shed = velocity + acceleration * rise[:, None] / 2 + state[:, 3] * rise[:, None] ** 2 / 12
    speed = np.linalg.norm(to_shed, axis=1)
    peak = -to_shed * (np.minimum(a_max, np.sqrt(speed * jerk / 1.5)) / np.maximum(speed, 1e-9))[:, None]
    fall = _ramp_seconds(peak, 0 * peak, jerk)
    needed = np.maximum(speed / (BRAKING_SHARE * a_max), to_shed[:, 2] / max_sink)
    hold = np.maximum(needed - (rise + fall) / 2, 0.01)
    braking = -to_shed / (hold + (rise + fall) / 2)[:, None]
    pieces = []
    for wanted, seconds in ((braking, rise), (braking, hold), (0 * braking, fall)):
        piece, state = _ramp(state, wanted, seconds)
        pieces.append(piece)
    return pieces


def _ramp_seconds(begins: Array, ends: Array, jerk: float) -> Array:
    """Return how long a ramp between two accelerations must last to keep to the limits.

    A cubic ramp's jerk peaks halfway, and its snap at the ends. Where the thrust is low at those moments, the
    vehicle tilts more slowly, so the ramp is longer.
    """
    stages = np.stack([begins, (begins + ends) / 2, ends])
    stages[..., 2] = np.maximum(stages[..., 2], -PLANNED_SINK) + GRAVITY
    weights, change = np.linalg.norm(stages, axis=2) / GRAVITY, np.linalg.norm(ends - begins, axis=1)
    for_jerk = 1.5 * change / np.minimum(jerk, HOVER_JERK_MPS3 * weights[1] ** 1.5)
    for_snap = np.sqrt(6 * change / (TILT_ACCELERATION * GRAVITY)) / np.minimum(weights[::2].min(axis=0), 1.4)
    return np.maximum(np.maximum(for_jerk, for_snap), SHORTEST_RAMP_S)


def _ramp(state: Array, wanted: Array, seconds: Array) -> tuple[tuple[Array, Array], Array]:
    """Return the piece that ends with the `wanted` acceleration and no jerk, and its (N, 4, 3) end state."""
    span = seconds[:, None]
    change, jerk_change = wanted - state[:, 2], state[:, 3] * span
    coefficients = np.zeros((len(state), TERMS, 3))
    coefficients[:, :4] = state / np.array([1, 1, 2, 6])[:, None]
    coefficients[:, 4] = (3 * change - 2 * jerk_change) / (12 * span**2)
    coefficients[:, 5] = (jerk_change - 2 * change) / (20 * span**3)
    end = _TO_STATE @ (coefficients * (span ** np.arange(TERMS))[..., None])
    return (coefficients, seconds), end / (span ** np.arange(4))[..., None]


def _joined(pieces: list[tuple[Array, Array]]) -> Manoeuvres:
    return Manoeuvres(*(np.stack(part, axis=1) for part in zip(*pieces, strict=True)))
