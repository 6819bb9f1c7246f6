"""The primitives: chase a point at some speed, then brake. A state is position to jerk, (12,)."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.airframe import lag_response
from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector, capped, norm, plus, scaled, vector_at

VELOCITY_LAG_S, ACCELERATION_LAG_S, JERK_LAG_S = 0.28, 0.09, 0.025  # together, close to critically damped
MAX_JERK, MAX_SNAP = 24.0, 300.0  # more saturates the rotors' torque
MAX_SINK = 3.0  # m/s²: at low thrust the same jerk takes a far faster turn
EFFORT = 0.98  # the share of the acceleration limit that it aims for
APPROACH_RATE = 1.3  # speed per metre still to go
AT_REST = 2e-3  # m/s, and m/s² over ten


class Limits(NamedTuple):
    speed: float
    acceleration: float


def braking_seconds(limits: Limits) -> float:
    """Enough to come to rest from any state within the limits."""
    return limits.speed / min(EFFORT * limits.acceleration, MAX_SINK) + 2.5


@kernel
def rollouts(state: Array, aims: Array, limits: Limits, dt: float, chase: int, steps: int) -> Array:
    """(N, steps + 1, 12) position to jerk, for (N, 4) points and speeds. Each brakes after `chase` steps."""
    rows = np.zeros((len(aims), steps + 1, 12))
    response = lag_response(JERK_LAG_S, dt)
    for n in range(len(aims)):
        position, velocity = vector_at(state, 0), vector_at(state, 3)
        acceleration, jerk = vector_at(state, 6), vector_at(state, 9)
        for step in range(steps + 1):
            speed = aims[n, 3] if step < chase else 0.0
            if speed == 0 and norm(velocity) < AT_REST and norm(acceleration) < 10 * AT_REST:
                velocity = acceleration = jerk = (0.0, 0.0, 0.0)
            ahead = plus((aims[n, 0], aims[n, 1], aims[n, 2]), -1.0, position)
            wanted = _wanted_jerk(_wanted_velocity(ahead, speed, limits), velocity, acceleration, limits)
            jerk = plus(jerk, 1.0, capped(scaled(plus(wanted, -1.0, jerk), response), MAX_SNAP * dt))
            for axis in range(3):
                rows[n, step, axis], rows[n, step, 3 + axis] = position[axis], velocity[axis]
                rows[n, step, 6 + axis], rows[n, step, 9 + axis] = acceleration[axis], jerk[axis]
            position = plus(plus(plus(position, dt, velocity), dt**2 / 2, acceleration), dt**3 / 6, jerk)
            velocity = plus(plus(velocity, dt, acceleration), dt**2 / 2, jerk)
            acceleration = plus(acceleration, dt, jerk)
    return rows


@inner
def _wanted_velocity(ahead: Vector, speed: float, limits: Limits) -> Vector:
    distance = norm(ahead)
    speed = min(speed, APPROACH_RATE * distance, math.sqrt(limits.acceleration * distance))
    return scaled(ahead, speed / max(distance, 1e-9))


@inner
def _wanted_jerk(wanted: Vector, velocity: Vector, acceleration: Vector, limits: Limits) -> Vector:
    push = capped(scaled(plus(wanted, -1.0, velocity), 1 / VELOCITY_LAG_S), EFFORT * limits.acceleration)
    push = (push[0], push[1], max(push[2], -MAX_SINK))
    return capped(scaled(plus(push, -1.0, acceleration), 1 / ACCELERATION_LAG_S), MAX_JERK)
