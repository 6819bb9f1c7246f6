"""The interface by which every navigator is flown, and the wrapper that checks what a plug-in answers.

Here a setpoint is often a row of 14 numbers: position, velocity, acceleration, jerk, yaw and yaw rate.
"""

import inspect
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError, PluginError
from simharness.core.faults import plugin_faults
from simharness.core.scan import MAX_COORDINATE_M, Scan
from simharness.core.setpoint import Setpoint
from simharness.core.state import QUATERNION, RATES, VELOCITY, yaw_of
from simharness.navigation.facts import required

NEEDED = ("position", "velocity", "acceleration", "yaw")
COASTING_S = 0.1


class Ready:
    """Marks a navigator that needs no throwaway instance to load its compiled code.

    Its errors already name their cause, so they are passed on unwrapped.
    """


class RealTime(Ready, ABC):
    """A navigator that goes on working between calls, so that the flight must keep to the wall clock."""

    real_time_factor: float = 1.0
    """The most seconds of flight that may pass in one second of the wall clock."""
    command_age_s: float | None = None
    """The age in seconds of the command behind the last setpoint, or None if it is following no command."""

    @abstractmethod
    def check_alive(self) -> None:
        """Raise PluginError if a part of the navigator has died. It is called when a flight has failed."""


class PluginNavigator:
    """Wraps any navigator, checks its setpoints, and reports its exceptions as `PluginError`.

    The navigator is given copies of the goal and the state, which it may write over.

    Args:
        wrapped: Any object with the methods `set_goal`, `observe` and `update`.

    Raises:
        PluginError: One of those methods is missing.
    """

    def __init__(self, wrapped: Any) -> None:
        self.wrapped, self._name = wrapped, type(wrapped).__name__
        for method in ("set_goal", "observe", "update"):
            if not callable(getattr(wrapped, method, None)):
                raise PluginError(f"{self._name} is not a navigator: it has no {method} method")
        self._extras: dict[str, slice] = {}
        self.goal_options: set[str] = set()
        """Those of `land` and `yaw` that its `set_goal` takes."""
        with suppress(ValueError):  # a compiled extension's method may have no signature
            self.goal_options = {"land", "yaw"} & {*inspect.signature(wrapped.set_goal).parameters}
        with suppress(ValueError):
            parts = {"attitude": slice(QUATERNION, VELOCITY), "rates": slice(RATES, None)}
            asked = required(partial(wrapped.update, *range(4)))  # after t, position, velocity and yaw
            self._extras = {name: part for name, part in parts.items() if name in asked}

    def set_goal(self, goal: Array, land: bool = False, yaw: float | None = None) -> None:
        """Pass on a (3,) `goal` in metres.

        Whether to `land`, and a waypoint's `yaw` in radians, are passed only if the navigator's `set_goal`
        has parameters of those names.
        """
        told = {"land": land} | ({} if yaw is None else {"yaw": yaw})
        self._call("set_goal", goal.copy(), **{name: told[name] for name in self.goal_options & {*told}})

    def observe(self, scan: Scan, t: float) -> None:
        """Pass on a `scan` that was taken at `t` seconds."""
        self._call("observe", scan, t)

    def update(self, t: float, state: Array) -> Array:
        """Ask for the setpoint at `t` seconds, given the estimated `state`, (13,), and return its row, (14,).

        Raises:
            PluginError: The navigator raised an exception, or its answer is not a valid setpoint.
        """
        position, velocity = state[:QUATERNION].copy(), state[VELOCITY:RATES].copy()
        extras = {name: state[part].copy() for name, part in self._extras.items()}
        answer = self._call("update", t, position, velocity, yaw_of(state), **extras)
        if not all(hasattr(answer, name) for name in NEEDED):
            raise PluginError(f"{self._name}.update returned {type(answer).__name__}, not a Setpoint")
        try:  # even a Setpoint may have been written over since it was made
            given = (each.name for each in fields(Setpoint) if hasattr(answer, each.name))
            row = as_row(Setpoint(**{name: getattr(answer, name) for name in given}))
        except InputError as error:
            raise PluginError(f"{self._name}.update returned a setpoint whose {error}") from error
        if np.abs(row).max() > MAX_COORDINATE_M:
            raise PluginError(
                f"{self._name}.update returned a setpoint with a value past {MAX_COORDINATE_M:g}"
            )
        return row

    def says(self, name: str) -> str:
        """Return the navigator's text attribute `name`, or an empty string if it has none.

        The harness reads `status`, `reason` and `message` in this way, since all three are optional.
        """
        said = getattr(self.wrapped, name, None)
        return said if isinstance(said, str) else ""

    def close(self) -> None:
        """Call the navigator's `close`, if it has one."""
        if callable(getattr(self.wrapped, "close", None)):
            self._call("close")

    def _call(self, method: str, *arguments: Any, **named: Any) -> Any:
        if isinstance(self.wrapped, Ready):
            return getattr(self.wrapped, method)(*arguments, **named)
        with plugin_faults(f"{self._name}.{method}"):
            return getattr(self.wrapped, method)(*arguments, **named)


def as_row(setpoint: Setpoint) -> Array:
    """Return `setpoint` as a row, (14,)."""
    vectors = setpoint.position, setpoint.velocity, setpoint.acceleration, setpoint.jerk
    return np.concatenate([*vectors, [setpoint.yaw, setpoint.yaw_rate]])


def from_row(row: Array) -> Setpoint:
    """Return the setpoint that a (14,) `row` holds."""
    return Setpoint(row[:3], row[3:6], row[6:9], row[12], row[9:12], row[13])


def holding(position: Array, yaw: float) -> Array:
    """Return the row of a setpoint at rest at a (3,) `position` in metres, with `yaw` in radians."""
    return np.array([*position, *np.zeros(9), yaw, 0.0])


def aged(row: Array, seconds: float) -> Array:
    """Extrapolate a setpoint's `row` to `seconds` after the time that it was meant for.

    It coasts for `COASTING_S`, and then holds its position.
    """
    if seconds <= 0:
        return row
    later, step = row.copy(), min(seconds, COASTING_S)
    later[:3] += step * (row[3:6] + step / 2 * row[6:9])
    later[3:6] += step * row[6:9]
    later[12] += step * row[13]
    return later if seconds <= COASTING_S else holding(later[:3], later[12])
