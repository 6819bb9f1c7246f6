"""The three meanings of an action: four numbers from -1 to 1, turned into rotor thrusts each control step."""

import numpy as np

from simharness.controllers.base import (
    GOAL_ACCELERATION,
    GOAL_JERK,
    GOAL_VELOCITY,
    GOAL_YAW,
    GOAL_YAW_RATE,
    SETPOINT_SIZE,
)
from simharness.controllers.geometric import Geometric
from simharness.core.airframe import STEP_S, Airframe, mix
from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.state import QUATERNION, yaw_of
from simharness.core.vectors import capped, plus, scaled, vector_at
from simharness.sim.latency import Delay, delayed

FULL_SPEED_MPS = 4.0
FULL_YAW_RATE = 3.0
MAX_ACCELERATION = 6.0
VELOCITY_LAG_S, ACCELERATION_LAG_S = 0.25, 0.06  # together, close to critically damped


class Actions:
    """Made anew for each episode, from its first state and the vehicle as it is believed to be."""

    def __init__(self, airframe: Airframe, state: Array, latency_s: float) -> None:
        self._airframe, self._late = airframe, Delay[Array](latency_s)

    def thrusts(self, action: Array, state: Array) -> Array:
        raise NotImplementedError


class Rotors(Actions):
    """Each rotor's thrust, from none to its maximum."""

    def thrusts(self, action: Array, state: Array) -> Array:
        return (self._late(action) + 1) * (self._airframe.max_thrust / 2)


class ThrustTorque(Actions):
    """Total thrust from none to the maximum, then body torques as shares of the most that the rotors give."""

    def thrusts(self, action: Array, state: Array) -> Array:
        half_ranges = np.abs(self._airframe.to_wrench).sum(axis=1) * self._airframe.max_thrust / 2
        return mix(self._airframe, (self._late(action) + np.array([1, 0, 0, 0])) * half_ranges)


class Velocity(Actions):
    """World velocity and yaw rate. A smooth reference chases them, and the controller tracks that."""

    def __init__(self, airframe: Airframe, state: Array, latency_s: float) -> None:
        super().__init__(airframe, state, latency_s)
        self._controller = delayed(Geometric(airframe), latency_s)
        self._setpoint = np.zeros(SETPOINT_SIZE)
        self._setpoint[:GOAL_VELOCITY], self._setpoint[GOAL_YAW] = state[:QUATERNION], yaw_of(state)

    def thrusts(self, action: Array, state: Array) -> Array:
        _chase(self._setpoint, action)
        thrusts = self._controller.thrusts(state, self._setpoint)
        _advance(self._setpoint)
        return thrusts


@kernel
def _chase(setpoint: Array, action: Array) -> None:
    slower = plus(scaled(vector_at(action, 0), FULL_SPEED_MPS), -1.0, vector_at(setpoint, GOAL_VELOCITY))
    wanted = capped(scaled(slower, 1 / VELOCITY_LAG_S), MAX_ACCELERATION)
    for axis in range(3):
        setpoint[GOAL_JERK + axis] = (wanted[axis] - setpoint[GOAL_ACCELERATION + axis]) / ACCELERATION_LAG_S
    setpoint[GOAL_YAW_RATE] = action[3] * FULL_YAW_RATE


@kernel
def _advance(setpoint: Array) -> None:
    for at in range(GOAL_JERK):
        setpoint[at] += setpoint[at + 3] * STEP_S
    setpoint[GOAL_YAW] += setpoint[GOAL_YAW_RATE] * STEP_S


ACTION_TYPES: dict[str, type[Actions]] = {
    "velocity": Velocity,
    "thrust_torque": ThrustTorque,
    "rotors": Rotors,
}
