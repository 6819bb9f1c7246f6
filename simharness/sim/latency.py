"""Things that arrive late."""

from collections import deque
from typing import Generic, TypeVar

import numpy as np

from simharness.controllers.base import Controller
from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.core.state import RATES

Value = TypeVar("Value")


class Delay(Generic[Value]):
    """Gives back what it was given `seconds` ago, to the nearest control step; until then, the first."""

    def __init__(self, seconds: float) -> None:
        self._line: deque[Value] = deque(maxlen=round(seconds * CONTROL_HZ) + 1)

    def __call__(self, value: Value) -> Value:
        self._line.append(value)
        return self._line[0]


class Offboard(Controller):
    """A controller whose commands come late, as over the link to a flight controller.

    That closes the loop on body rates by itself, so the gyroscope alone is not delayed.
    """

    def __init__(self, inner: Controller, seconds: float) -> None:
        super().__init__(inner.airframe)
        self._inner, self._seconds = inner, seconds
        self._delay: Delay[tuple[Array, Array]] = Delay(seconds)

    def reset(self) -> None:
        self._inner.reset()
        self._delay = Delay(self._seconds)

    def thrusts(self, state: Array, setpoint: Array) -> Array:
        earlier, setpoint = self._delay((state, setpoint.copy()))
        return self._inner.thrusts(np.concatenate([earlier[:RATES], state[RATES:]]), setpoint)


def delayed(controller: Controller, seconds: float) -> Controller:
    return Offboard(controller, seconds) if seconds else controller
