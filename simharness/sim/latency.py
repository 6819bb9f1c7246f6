"""Delay lines for sensor and control latency."""

from collections import deque

import numpy as np

from simharness.controllers.base import Controller
from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.core.state import RATES


def delay_line(seconds: float, *shape: int) -> Array:
    """Return a ring buffer with a row of `shape` for this control step and each in the last `seconds`."""
    return np.zeros((_steps_kept(seconds), *shape))


def _steps_kept(seconds: float) -> int:
    return round(seconds * CONTROL_HZ) + 1


class Offboard(Controller):
    """A controller whose commands arrive late, as they do over the link to a flight controller.

    A flight controller closes the loop on body rates by itself, so the gyroscope alone is not delayed.

    Args:
        inner: The controller to delay.
        seconds: The latency, which is rounded to control steps.
    """

    def __init__(self, inner: Controller, seconds: float) -> None:
        super().__init__(inner.airframe)
        self._inner = inner
        self._line: deque[tuple[Array, Array]] = deque(maxlen=_steps_kept(seconds))

    def reset(self) -> None:
        """Reset the inner controller and drop the commands that are on their way."""
        self._inner.reset()
        self._line.clear()

    def thrusts(self, state: Array, setpoint: Array) -> Array:
        """Queue the `state`, (13,), and `setpoint`, (14,), and return the thrusts for the delayed pair."""
        self._line.append((state, setpoint.copy()))
        earlier, setpoint = self._line[0]
        return self._inner.thrusts(np.concatenate([earlier[:RATES], state[RATES:]]), setpoint)


def delayed(controller: Controller, seconds: float) -> Controller:
    """Return the `controller` with a latency of `seconds`, or itself if that is zero."""
    return Offboard(controller, seconds) if seconds else controller
