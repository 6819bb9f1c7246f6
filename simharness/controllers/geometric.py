"""A geometric tracking controller on SE(3), with feed-forward from differential flatness.

Tilt and heading errors are kept apart, so that a large turn never disturbs the direction of thrust.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.controllers.base import (
    GOAL_ACCELERATION,
    GOAL_JERK,
    GOAL_POSITION,
    GOAL_VELOCITY,
    GOAL_YAW,
    GOAL_YAW_RATE,
    Controller,
)
from simharness.core.airframe import GRAVITY, STEP_S, Airframe, lag_response, mix
from simharness.core.arrays import Array, as_positive
from simharness.core.jit import inner, kernel
from simharness.core.state import POSITION, QUATERNION, RATES, VELOCITY
from simharness.core.vectors import (
    Axes,
    Vector,
    axes_at,
    capped,
    cross,
    dot,
    norm,
    plus,
    scaled,
    to_body,
    vector_at,
)

COMPENSATED_LAG_S = 0.01  # commands overshoot so that the rotors behave as if their lag were this
MAX_CORRECTION = 8.0  # m/s² of feedback
MAX_TURN_CORRECTION = 3.0  # rad/s
# Past this tilt error, the commanded rate grows only as the error's square root. The rotors could not brake a
# faster rate, and with a delayed attitude estimate the vehicle would oscillate more and more widely.
LINEAR_TILT_RAD = 0.3


class Gains(NamedTuple):
    """The feedback gains, per unit of mass or inertia, which the control law multiplies back in."""

    position: float
    velocity: float
    integral: float
    tilt: float
    tilt_rate: float
    yaw: float
    yaw_rate: float


class Law(NamedTuple):
    """All that `track` needs, so that other compiled code can run the controller."""

    airframe: Airframe
    gains: Gains
    integral: Array
    """(3,) the integral term, in m/s². It carries over from step to step, as does `expected`."""
    expected: Array
    """The wrench that the rotors should have reached."""


class Geometric(Controller):
    """Geometric tracking on SE(3), with feed-forward from differential flatness and an integral against wind.

    Its gains follow from the vehicle's mass, inertia, thrust and motor lag.

    Args:
        airframe: The vehicle's nominal parameters, which the simulator supplies.
        bandwidth: The upper limit on the bandwidth of the tilt loop, in rad/s. The position and heading loops
            are set slower in proportion.
    """

    def __init__(self, airframe: Airframe, bandwidth: float = 25.0) -> None:
        super().__init__(airframe)
        self._gains = derive_gains(airframe, as_positive(bandwidth, "controller.bandwidth"))
        self.reset()

    def reset(self) -> None:
        """Clear the integral term, and assume that the rotors are at hover thrust."""
        hover = np.array([self.airframe.mass * GRAVITY, 0, 0, 0])
        self.law = Law(self.airframe, self._gains, np.zeros(3), hover)

    def thrusts(self, state: Array, setpoint: Array) -> Array:
        """Return the (4,) rotor thrusts in newtons, for the (13,) `state` and the (14,) `setpoint`."""
        return track(self.law, state, setpoint)


def derive_gains(airframe: Airframe, bandwidth: float) -> Gains:
    """Return gains that are as fast as the angular acceleration and motor lag of `airframe` allow.

    The tilt loop is limited to `bandwidth` rad/s, and each loop is slower than the one inside it.
    """
    hover = airframe.mass * GRAVITY / 4
    torques = np.abs(airframe.to_wrench[1:]).sum(axis=1) * min(hover, airframe.max_thrust - hover)
    roll, pitch, yaw = (torques / airframe.inertia).tolist()
    tilt = min(bandwidth, 2 * math.sqrt(min(roll, pitch)), 1.5 / max(airframe.motor_lag, STEP_S))
    turn, move = min(tilt / 2, 2.5 * math.sqrt(yaw)), tilt / 5
    return Gains(move**2, 1.8 * move, 0.2 * move**3, tilt / 1.8, 1.8 * tilt, turn / 2, 2 * turn)


@kernel
def track(law: Law, state: Array, setpoint: Array) -> Array:
    """Run one step of `law`, whose memory is updated in place, and return the (4,) rotor thrusts in newtons.

    `state` and `setpoint` are the rows that `Controller.thrusts` takes.
    """
    airframe, gains, integral, expected = law
    axes, velocity = axes_at(state, QUATERNION), vector_at(state, VELOCITY)
    # Drag acts in the rotor plane: the body's Z axis lies along a + g + drag × v, and thrust is what is left.
    force = plus(_acceleration(gains, state, setpoint, integral), airframe.drag, velocity)
    force = (force[0], force[1], max(force[2] + GRAVITY, 0.1 * GRAVITY))
    force_rate = plus(vector_at(setpoint, GOAL_JERK), airframe.drag, vector_at(setpoint, GOAL_ACCELERATION))
    lift = dot(plus(force, -airframe.drag, velocity), axes[2]) + (COMPENSATED_LAG_S + STEP_S / 2) * dot(
        force_rate, axes[2]
    )
    torque = _torque(
        airframe, gains, _body_rates(gains, axes, force, force_rate, setpoint), vector_at(state, RATES)
    )
    wanted = (airframe.mass * lift, torque[0], torque[1], torque[2])

    response = lag_response(airframe.motor_lag, STEP_S)
    lead = max(lag_response(COMPENSATED_LAG_S, STEP_S) / response, 1.0)
    wrench = np.empty(4)
    for i in range(4):
        wrench[i] = expected[i] + lead * (wanted[i] - expected[i])
    thrusts = mix(airframe, wrench)
    for i in range(4):
        expected[i] *= 1 - response
        for rotor in range(4):
            expected[i] += response * airframe.to_wrench[i, rotor] * thrusts[rotor]
    return thrusts


@inner
def _acceleration(gains: Gains, state: Array, setpoint: Array, integral: Array) -> Vector:
    """The reference acceleration plus feedback.

    The integral term cancels wind. It is frozen while the position feedback saturates.
    """
    position_error = plus(vector_at(setpoint, GOAL_POSITION), -1.0, vector_at(state, POSITION))
    velocity_error = plus(vector_at(setpoint, GOAL_VELOCITY), -1.0, vector_at(state, VELOCITY))
    proportional = capped(scaled(position_error, gains.position), MAX_CORRECTION)
    if gains.position * norm(position_error) < MAX_CORRECTION:
        for axis in range(3):
            integral[axis] += gains.integral * position_error[axis] * STEP_S
    feedback = capped(
        plus(plus(proportional, gains.velocity, velocity_error), 1.0, vector_at(integral, 0)), MAX_CORRECTION
    )
    return plus(vector_at(setpoint, GOAL_ACCELERATION), 1.0, feedback)


@inner
def _body_rates(gains: Gains, axes: Axes, force: Vector, force_rate: Vector, setpoint: Array) -> Vector:
    """The rates that keep body Z along `force` and body X on the heading, and that close the errors."""
    up = scaled(force, 1 / norm(force))
    feed_forward = to_body(axes, scaled(cross(up, force_rate), 1 / norm(force)))
    tilt_axis = to_body(axes, cross(axes[2], up))
    angle = math.atan2(norm(tilt_axis), dot(axes[2], up))
    tilt = scaled(tilt_axis, min(angle, math.sqrt(LINEAR_TILT_RAD * angle)) / max(norm(tilt_axis), 1e-9))
    error = setpoint[GOAL_YAW] - math.atan2(axes[0][1], axes[0][0])
    error = math.atan2(math.sin(error), math.cos(error))
    turn = setpoint[GOAL_YAW_RATE] + min(max(gains.yaw * error, -MAX_TURN_CORRECTION), MAX_TURN_CORRECTION)
    # The heading changes at (q × y_z + r × z_z) / (1 - x_z²) for body rates (p, q, r).
    spin = (turn * (1 - axes[0][2] ** 2) - feed_forward[1] * axes[1][2]) / max(axes[2][2], 0.5)
    return feed_forward[0] + gains.tilt * tilt[0], feed_forward[1] + gains.tilt * tilt[1], spin


@inner
def _torque(airframe: Airframe, gains: Gains, wanted: Vector, rates: Vector) -> Vector:
    """Euler's equations, for the angular acceleration that brings the body rates to `wanted`."""
    ix, iy, iz = vector_at(airframe.inertia, 0)
    error = plus(wanted, -1.0, rates)
    roll = gains.tilt_rate * error[0] + rates[2] * wanted[1]  # a tilt rate fixed in space turns in the body
    pitch = gains.tilt_rate * error[1] - rates[2] * wanted[0]
    gyroscopic = cross(rates, (ix * rates[0], iy * rates[1], iz * rates[2]))
    return plus((ix * roll, iy * pitch, iz * gains.yaw_rate * error[2]), 1.0, gyroscopic)
