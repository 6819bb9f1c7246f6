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
    """The vehicle's estimated state, as a controller is given it.

    Args:
        position: (3,) in the world frame, in metres.
        quaternion: (4,) the rotation from body to world, as x, y, z, w.
        velocity: (3,) in the world frame, in m/s.
        rates: (3,) the angular velocity about the body axes, in rad/s.
    """

    position: Array
    quaternion: Array
    velocity: Array
    rates: Array

    @property
    def rotation(self) -> Array:
        """The 3×3 rotation matrix from body to world."""
        return pose_of(self.row())[:3, :3]

    def row(self) -> Array:
        """Return the state as (13,) numbers: position, quaternion, velocity and body rates."""
        return np.concatenate([self.position, self.quaternion, self.velocity, self.rates], dtype=np.float64)


class Controller:
    """A tracking controller, as `create` returns it. Call `control` or `thrusts` once per control step.

    There are 120 control steps a second. A plug-in need not derive from this class.

    Args:
        airframe: The vehicle's nominal parameters.
    """

    def __init__(self, airframe: Airframe) -> None:
        self.airframe = airframe

    def reset(self) -> None:
        """Forget earlier steps, and start again from a steady hover."""

    def thrusts(self, state: Array, setpoint: Array) -> Array:
        """Run one control step on plain arrays, as the simulator does.

        Args:
            state: The (13,) state, as `State.row` gives it.
            setpoint: (14,) the position, velocity, acceleration and jerk in the world frame, then the yaw and
                the yaw rate. Units are SI.

        Returns:
            The (4,) thrust commands of the rotors, in newtons.
        """
        raise NotImplementedError

    def control(self, state: State, setpoint: Setpoint) -> tuple[float, Array]:
        """Run one control step.

        Args:
            state: The vehicle's estimated state.
            setpoint: Where it should be now.

        Returns:
            The total thrust in newtons and the (3,) torque about the body axes in N·m, within what the rotors
            can give.

        Raises:
            PluginError: If a plug-in raises, or does not return a finite thrust and torque.
        """
        goal = setpoint.position, setpoint.velocity, setpoint.acceleration, setpoint.jerk
        row = np.concatenate([*goal, [setpoint.yaw, setpoint.yaw_rate]], dtype=np.float64)
        wrench = self.airframe.to_wrench @ self.thrusts(state.row(), row)
        return float(wrench[0]), wrench[1:]


class PluginController(Controller):
    """Wraps a user's controller, so that it gets copies of its input and its output is checked.

    Args:
        wrapped: An object whose `control(state, setpoint)` returns thrust and torque. `reset()` is optional.
        airframe: The vehicle, for mixing those to its rotors.

    Raises:
        PluginError: If the object has no `control` method.
    """

    def __init__(self, wrapped: Any, airframe: Airframe) -> None:
        super().__init__(airframe)
        self.wrapped, self._name = wrapped, type(wrapped).__name__
        if not callable(getattr(wrapped, "control", None)):
            raise PluginError(f"{self._name} is not a controller: it has no control method")

    def reset(self) -> None:
        """Call the plug-in's `reset`, if it has one."""
        if hasattr(self.wrapped, "reset"):
            with plugin_faults(f"{self._name}.reset"):
                self.wrapped.reset()

    def thrusts(self, state: Array, setpoint: Array) -> Array:
        """Give the rows `state` and `setpoint` to the plug-in, and mix its answer to (4,) rotor thrusts."""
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
