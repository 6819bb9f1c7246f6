"""The contract that every navigator is flown by, and the wrapper that checks what it answers."""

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
    """A navigator that needs no throwaway instance to load its code. Its errors name their own cause."""


class RealTime(Ready, ABC):
    """A navigator that works on between calls, so that the flight must keep to the wall clock."""

    real_time_factor: float = 1.0
    """Seconds of flight for each of the wall clock, at most."""
    command_age_s: float | None = None
    """How old the command behind the last setpoint was. None if it is not following one."""

    @abstractmethod
    def check_alive(self) -> None:
        """Called when the flight has failed. Raises PluginError if a part of the navigator died first."""


class PluginNavigator:
    """Any object with `set_goal`, `observe` and `update`. It is given copies, which it may write over."""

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
        """It is told whether to `land`, and a waypoint's `yaw`, if it has parameters of those names."""
        told = {"land": land} | ({} if yaw is None else {"yaw": yaw})
        self._call("set_goal", goal.copy(), **{name: told[name] for name in self.goal_options & {*told}})

    def observe(self, scan: Scan, t: float) -> None:
        self._call("observe", scan, t)

    def update(self, t: float, state: Array) -> Array:
        """From the estimated state, (13,), to the setpoint as a row, (14,)."""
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
        """Its `status`, `reason` or `message`, none of which it need have."""
        said = getattr(self.wrapped, name, None)
        return said if isinstance(said, str) else ""

    def close(self) -> None:
        if callable(getattr(self.wrapped, "close", None)):
            self._call("close")

    def _call(self, method: str, *arguments: Any, **named: Any) -> Any:
        if isinstance(self.wrapped, Ready):
            return getattr(self.wrapped, method)(*arguments, **named)
        with plugin_faults(f"{self._name}.{method}"):
            return getattr(self.wrapped, method)(*arguments, **named)


def as_row(setpoint: Setpoint) -> Array:
    """Position to jerk, yaw and yaw rate, (14,)."""
    vectors = setpoint.position, setpoint.velocity, setpoint.acceleration, setpoint.jerk
    return np.concatenate([*vectors, [setpoint.yaw, setpoint.yaw_rate]])


def from_row(row: Array) -> Setpoint:
    return Setpoint(row[:3], row[3:6], row[6:9], row[12], row[9:12], row[13])


def holding(position: Array, yaw: float) -> Array:
    """The row of a setpoint at rest."""
    return np.array([*position, *np.zeros(9), yaw, 0.0])


def aged(row: Array, seconds: float) -> Array:
    """A setpoint's row that long after the time it was meant for: it coasts for COASTING_S, then holds."""
    if seconds <= 0:
        return row
    later, step = row.copy(), min(seconds, COASTING_S)
    later[:3] += step * (row[3:6] + step / 2 * row[6:9])
    later[3:6] += step * row[6:9]
    later[12] += step * row[13]
    return later if seconds <= COASTING_S else holding(later[:3], later[12])
