"""Things that arrive late."""

from collections import deque

import numpy as np

from simharness.controllers.base import Controller
from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.core.state import RATES


def delay_line(seconds: float, *shape: int) -> Array:
    """A ring with a row for this control step, and for each of those in the last `seconds`."""
    return np.zeros((_steps_kept(seconds), *shape))


def _steps_kept(seconds: float) -> int:
    return round(seconds * CONTROL_HZ) + 1


class Offboard(Controller):
    """A controller whose commands come late, as over the link to a flight controller.

    That closes the loop on body rates by itself, so the gyroscope alone is not delayed.
    """

    def __init__(self, inner: Controller, seconds: float) -> None:
        super().__init__(inner.airframe)
        self._inner = inner
        self._line: deque[tuple[Array, Array]] = deque(maxlen=_steps_kept(seconds))

    def reset(self) -> None:
        self._inner.reset()
        self._line.clear()

    def thrusts(self, state: Array, setpoint: Array) -> Array:
        self._line.append((state, setpoint.copy()))
        earlier, setpoint = self._line[0]
        return self._inner.thrusts(np.concatenate([earlier[:RATES], state[RATES:]]), setpoint)


def delayed(controller: Controller, seconds: float) -> Controller:
    return Offboard(controller, seconds) if seconds else controller
