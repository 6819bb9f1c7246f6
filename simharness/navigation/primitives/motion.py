"""The motion primitives. Each chases a point at some speed, and then brakes.

A state is the position, velocity, acceleration and jerk in SI units, (12,).
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.airframe import lag_response
from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector, capped, norm, plus, scaled, vector_at

VELOCITY_LAG_S, ACCELERATION_LAG_S, JERK_LAG_S = 0.28, 0.09, 0.025  # together, close to critically damped
MAX_JERK, MAX_SNAP = 24.0, 300.0  # more saturates the rotors' torque
MAX_SINK = 3.0  # in m/s² downwards: at low thrust the same jerk needs a much faster tilt
EFFORT = 0.98  # the share of the acceleration limit that it aims for
APPROACH_RATE = 1.3  # speed per metre still to go
AT_REST = 2e-3  # at rest, the speed is under this in m/s and the acceleration under ten times this


class Limits(NamedTuple):
    """The limits on speed, in m/s, and on acceleration, in m/s²."""

    speed: float
    acceleration: float


def braking_seconds(limits: Limits) -> float:
    """Return a time in seconds that is enough to come to rest from any state within `limits`."""
    return limits.speed / min(EFFORT * limits.acceleration, MAX_SINK) + 2.5


@kernel
def rollouts(state: Array, targets: Array, limits: Limits, dt: float, chase: int, steps: int) -> Array:
    """Simulate N primitives from one state.

    Args:
        state: The first state, (12,).
        targets: For each primitive, the point to chase in metres and the speed in m/s, (N, 4).
        limits: The limits on speed and acceleration.
        dt: The time step, in seconds.
        chase: The number of steps after which each primitive brakes.
        steps: The number of steps in all.

    Returns:
        The states, (N, steps + 1, 12).
    """
    rows = np.zeros((len(targets), steps + 1, 12))
    response = lag_response(JERK_LAG_S, dt)
    for n in range(len(targets)):
        position, velocity = vector_at(state, 0), vector_at(state, 3)
        acceleration, jerk = vector_at(state, 6), vector_at(state, 9)
        for step in range(steps + 1):
            speed = targets[n, 3] if step < chase else 0.0
            if speed == 0 and norm(velocity) < AT_REST and norm(acceleration) < 10 * AT_REST:
                velocity = acceleration = jerk = (0.0, 0.0, 0.0)
            ahead = plus((targets[n, 0], targets[n, 1], targets[n, 2]), -1.0, position)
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
    desired = capped(scaled(plus(wanted, -1.0, velocity), 1 / VELOCITY_LAG_S), EFFORT * limits.acceleration)
    desired = (desired[0], desired[1], max(desired[2], -MAX_SINK))
    return capped(scaled(plus(desired, -1.0, acceleration), 1 / ACCELERATION_LAG_S), MAX_JERK)
