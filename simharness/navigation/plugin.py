"""The wrapper that checks what a user's navigator answers."""

from dataclasses import fields
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError, PluginError
from simharness.core.faults import plugin_faults
from simharness.core.scan import MAX_COORDINATE_M, Scan
from simharness.core.setpoint import Setpoint

NEEDED = ("position", "velocity", "acceleration", "yaw")


class PluginNavigator:
    """Any object with `set_goal`, `observe` and `update`. It is given copies, which it may write over."""

    def __init__(self, wrapped: Any) -> None:
        self.wrapped, self._name = wrapped, type(wrapped).__name__
        for method in ("set_goal", "observe", "update"):
            if not callable(getattr(wrapped, method, None)):
                raise PluginError(f"{self._name} is not a navigator: it has no {method} method")

    def set_goal(self, goal: Array) -> None:
        self._call("set_goal", goal.copy())

    def observe(self, scan: Scan, t: float) -> None:
        self._call("observe", scan, t)

    def update(self, t: float, position: Array, velocity: Array, yaw: float) -> Setpoint:
        answer = self._call("update", t, position.copy(), velocity.copy(), yaw)
        if not all(hasattr(answer, name) for name in NEEDED):
            raise PluginError(f"{self._name}.update returned {type(answer).__name__}, not a Setpoint")
        try:  # even a Setpoint may have been written over since it was made
            given = (each.name for each in fields(Setpoint) if hasattr(answer, each.name))
            setpoint = Setpoint(**{name: getattr(answer, name) for name in given})
        except InputError as error:
            raise PluginError(f"{self._name}.update returned a setpoint whose {error}") from error
        if np.abs(as_row(setpoint)).max() > MAX_COORDINATE_M:
            raise PluginError(
                f"{self._name}.update returned a setpoint with a value past {MAX_COORDINATE_M:g}"
            )
        return setpoint

    @property
    def gives_up(self) -> bool:
        """It need have no status."""
        return getattr(self.wrapped, "status", None) == "no_path"

    def close(self) -> None:
        if callable(getattr(self.wrapped, "close", None)):
            self._call("close")

    def _call(self, method: str, *arguments: Any) -> Any:
        with plugin_faults(f"{self._name}.{method}"):
            return getattr(self.wrapped, method)(*arguments)


def as_row(setpoint: Setpoint) -> Array:
    """Position to jerk, yaw and yaw rate, (14,)."""
    vectors = setpoint.position, setpoint.velocity, setpoint.acceleration, setpoint.jerk
    return np.concatenate([*vectors, [setpoint.yaw, setpoint.yaw_rate]])
