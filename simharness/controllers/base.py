"""What a controller is given, and what the simulator asks of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simharness.core.airframe import Airframe, mix
from simharness.core.arrays import Array
from simharness.core.errors import PluginError
from simharness.core.faults import plugin_faults
from simharness.core.setpoint import Setpoint
from simharness.core.state import QUATERNION, RATES, VELOCITY, pose_of

# A set-point as one row, and where each part starts.
SETPOINT_SIZE = 14
GOAL_POSITION, GOAL_VELOCITY, GOAL_ACCELERATION, GOAL_JERK, GOAL_YAW, GOAL_YAW_RATE = 0, 3, 6, 9, 12, 13


@dataclass(frozen=True, eq=False)
class State:
    """The vehicle as it believes itself to be."""

    position: Array
    quaternion: Array
    """Body to world, as x, y, z, w."""
    velocity: Array
    """In the world frame."""
    rates: Array
    """About the body axes, in rad/s."""

    @property
    def rotation(self) -> Array:
        """Body to world, 3×3."""
        return pose_of(self.row())[:3, :3]

    def row(self) -> Array:
        return np.concatenate([self.position, self.quaternion, self.velocity, self.rates], dtype=np.float64)


class Controller:
    """What `create` returns. Call `control` or `thrusts` once per control step."""

    def __init__(self, airframe: Airframe) -> None:
        self.airframe = airframe

    def reset(self) -> None:
        """Start from a steady hover."""

    def thrusts(self, state: Array, setpoint: Array) -> Array:
        """Each rotor's, in N, from the state (13,) and the set-point (14,) as rows."""
        raise NotImplementedError

    def control(self, state: State, setpoint: Setpoint) -> tuple[float, Array]:
        """Thrust in N and body torque in N·m, within what the rotors can give."""
        goal = setpoint.position, setpoint.velocity, setpoint.acceleration, setpoint.jerk
        row = np.concatenate([*goal, [setpoint.yaw, setpoint.yaw_rate]], dtype=np.float64)
        wrench = self.airframe.to_wrench @ self.thrusts(state.row(), row)
        return float(wrench[0]), wrench[1:]


class PluginController(Controller):
    """A user's object whose `control(state, setpoint)` returns thrust and torque. It is given copies."""

    def __init__(self, wrapped: Any, airframe: Airframe) -> None:
        super().__init__(airframe)
        self.wrapped, self._name = wrapped, type(wrapped).__name__
        if not callable(getattr(wrapped, "control", None)):
            raise PluginError(f"{self._name} is not a controller: it has no control method")

    def reset(self) -> None:
        if hasattr(self.wrapped, "reset"):
            with plugin_faults(f"{self._name}.reset"):
                self.wrapped.reset()

    def thrusts(self, state: Array, setpoint: Array) -> Array:
        now = State(*np.split(state.copy(), [QUATERNION, VELOCITY, RATES]))
        position, velocity, acceleration, jerk = setpoint[:GOAL_YAW].reshape(4, 3).copy()
        yaw, yaw_rate = setpoint[GOAL_YAW:].tolist()
        with plugin_faults(f"{self._name}.control"):
            answer = self.wrapped.control(
                now, Setpoint(position, velocity, acceleration, yaw, jerk, yaw_rate)
            )
        return mix(self.airframe, self._wrench(answer))

    def _wrench(self, answer: Any) -> Array:
        try:
            thrust, (roll, pitch, yaw) = answer
            wrench = np.array([float(thrust), float(roll), float(pitch), float(yaw)])
        except (TypeError, ValueError) as error:
            raise PluginError(
                f"{self._name}.control must return a thrust and a torque of 3 numbers, not {answer!r:.80}"
            ) from error
        if not (np.abs(wrench) < 1e100).all():  # the mixer would overflow
            raise PluginError(f"{self._name}.control returned NaN or infinity")
        return wrench
