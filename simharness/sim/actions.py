"""The three action types. An action is four numbers from -1 to 1, and becomes rotor thrusts each step."""

from typing import NamedTuple

import numpy as np

from simharness.controllers.base import (
    GOAL_ACCELERATION,
    GOAL_JERK,
    GOAL_VELOCITY,
    GOAL_YAW,
    GOAL_YAW_RATE,
    SETPOINT_SIZE,
)
from simharness.controllers.geometric import Geometric, Law, track
from simharness.core.airframe import STEP_S, Airframe, mix
from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.state import QUATERNION, RATES, yaw_of
from simharness.core.vectors import capped, plus, scaled, vector_at
from simharness.sim.free_flight import copy_into
from simharness.sim.latency import delay_line

FULL_SPEED_MPS = 4.0
FULL_YAW_RATE = 3.0
MAX_ACCELERATION = 6.0
VELOCITY_LAG_S, ACCELERATION_LAG_S = 0.25, 0.06  # together, close to critically damped

ACTION_TYPES = ("velocity", "thrust_torque", "rotors")
BY_VELOCITY, BY_THRUST_TORQUE, BY_ROTORS = range(3)


class Actions(NamedTuple):
    """What `thrusts_for` keeps from one control step to the next."""

    kind: int
    """An index into `ACTION_TYPES`."""
    law: Law
    """The geometric controller, whose airframe is the nominal one."""
    setpoint: Array
    """The smooth reference that follows `velocity` actions, (14,)."""
    line: Array
    """A ring of delayed commands: actions, or setpoints each followed by the estimate less its body rates."""


def new_actions(action_type: str, airframe: Airframe, state: Array, latency_s: float) -> Actions:
    """Create the action state of a new episode.

    Args:
        action_type: One of `ACTION_TYPES`.
        airframe: The controller's nominal model of the vehicle.
        state: The first estimated state, (13,).
        latency_s: The control latency, in seconds.
    """
    setpoint = np.zeros(SETPOINT_SIZE)
    setpoint[:GOAL_VELOCITY], setpoint[GOAL_YAW] = state[:QUATERNION], yaw_of(state)
    line = delay_line(latency_s, SETPOINT_SIZE + RATES)
    return Actions(ACTION_TYPES.index(action_type), Geometric(airframe).law, setpoint, line)


@kernel
def clip_if_finite(action: Array) -> bool:
    """Clip `action` to ±1 in place and return True, or leave it and return False if it is not finite."""
    for value in action:
        if not np.isfinite(value):
            return False
    for i in range(len(action)):
        action[i] = min(max(action[i], -1.0), 1.0)
    return True


@kernel
def thrusts_for(actions: Actions, action: Array, estimate: Array, tick: int) -> Array:
    """Return the thrust to ask of each rotor, (4,) in N. Call it once for each control step.

    Args:
        actions: The episode's action state, which is advanced in place.
        action: Four numbers from -1 to 1. A velocity is in the world frame.
        estimate: The estimated state, (13,).
        tick: The number of this control step.
    """
    airframe, line = actions.law.airframe, actions.line
    sent, arrived = line[tick % len(line)], line[max(tick - len(line) + 1, 0) % len(line)]
    if actions.kind == BY_VELOCITY:
        # A smooth reference chases the action, and the controller tracks that, as `Offboard` would.
        _chase(actions.setpoint, action)
        copy_into(sent, actions.setpoint)
        copy_into(sent[SETPOINT_SIZE:], estimate[:RATES])
        _advance(actions.setpoint)
        known = estimate.copy()
        copy_into(known, arrived[SETPOINT_SIZE:])
        return track(actions.law, known, arrived[:SETPOINT_SIZE])
    copy_into(sent, action)
    values = np.empty(4)
    if actions.kind == BY_ROTORS:  # each from none to its maximum
        for rotor in range(4):
            values[rotor] = (arrived[rotor] + 1) * (airframe.max_thrust / 2)
        return values
    for axis in range(4):  # thrust from none to the maximum, then torques as shares of the most
        most = 0.0
        for rotor in range(4):
            most += abs(airframe.to_wrench[axis, rotor])
        values[axis] = (arrived[axis] + (axis == 0)) * (most * airframe.max_thrust / 2)
    return mix(airframe, values)


@inner
def _chase(setpoint: Array, action: Array) -> None:
    slower = plus(scaled(vector_at(action, 0), FULL_SPEED_MPS), -1.0, vector_at(setpoint, GOAL_VELOCITY))
    wanted = capped(scaled(slower, 1 / VELOCITY_LAG_S), MAX_ACCELERATION)
    for axis in range(3):
        setpoint[GOAL_JERK + axis] = (wanted[axis] - setpoint[GOAL_ACCELERATION + axis]) / ACCELERATION_LAG_S
    setpoint[GOAL_YAW_RATE] = action[3] * FULL_YAW_RATE


@inner
def _advance(setpoint: Array) -> None:
    for at in range(GOAL_JERK):
        setpoint[at] += setpoint[at + 3] * STEP_S
    setpoint[GOAL_YAW] += setpoint[GOAL_YAW_RATE] * STEP_S
