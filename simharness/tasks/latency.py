"""When a navigator gets its frames, when its setpoints count, and how long its calls take."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.metrics.motion import compute_metrics
from simharness.navigation.plugin import PluginNavigator, RealTime, aged
from simharness.sim.pilot import Frame
from simharness.tasks.experiment import TaskSettings

CATCH_UP_S = 0.02  # of lost time, the most that a flight makes up by running faster than the wall clock


class Latency:
    """Applies one latency rule to any navigator, from outside. Time is counted in control steps.

    Args:
        task: The settings that choose the rule.
        navigator: The navigator. For one that is `RealTime`, the flight is paced by the wall clock.
        first: The setpoint, (14,), that is held until the navigator's first one takes effect.
    """

    def __init__(self, task: TaskSettings, navigator: PluginNavigator, first: Array) -> None:
        self._real_time = navigator.wrapped if isinstance(navigator.wrapped, RealTime) else None
        self._is_measured = task.latency == "measured" and not self._real_time  # the clock charges that one
        self._blocks = self._is_measured and task.rules == "strict"
        self._delay = round(task.imposed_delay_s * CONTROL_HZ)
        self._frames: deque[tuple[int, Frame]] = deque()
        self._setpoints = deque([(0, 0, first)])  # when each counts, the step it is for, and its row
        self._busy_until, self._dropped_frames, self._observed_at = 0.0, 0, -1
        self._seconds: dict[str, list[float]] = {"observe": [], "update": []}
        self._ages: list[float] = []
        self._wall: list[float] = []
        self._due = -math.inf

    def takes_frame(self, step: int) -> bool:
        """Return whether a frame at this `step` is taken. It is dropped if the one processor is busy."""
        is_busy = self._is_busy(step) if self._blocks else self._busy_until > step
        self._dropped_frames += is_busy
        return not is_busy

    def send(self, step: int, frame: Frame) -> None:
        """Queue a `frame` of this `step`, to arrive after the imposed delay."""
        self._frames.append((step + self._delay, frame))

    def arrived(self, step: int) -> Frame | None:
        """Return the next frame that has arrived by this `step`, or None."""
        if not self._frames or self._frames[0][0] > step:
            return None
        self._observed_at = step
        return self._frames.popleft()[1]

    def may_update(self, step: int) -> bool:
        """Return whether the navigator's `update` may be called at this `step`.

        One update follows each frame even if the processor is busy, or slow frames would leave no time for
        any.
        """
        is_blocked = self._blocks and self._is_busy(step) and step != self._observed_at
        return step >= self._delay and not is_blocked

    def _is_busy(self, step: int) -> bool:
        """Return whether the processor is busy for all of this step."""
        return self._busy_until >= step + 1

    @contextmanager
    def timing(self, call: str, step: int) -> Iterator[None]:
        """Time a `call`, "observe" or "update", made at this `step`, and charge it if latency is measured."""
        began = time.perf_counter()
        yield
        self._seconds[call].append(seconds := time.perf_counter() - began)
        if self._is_measured:
            self._busy_until = max(self._busy_until, step) + seconds * CONTROL_HZ

    def answered(self, step: int, row: Array) -> None:
        """Queue the setpoint `row`, (14,), that the navigator gave for this `step`.

        Under strict rules with measured latency, it takes effect only from the step in which its call ends.
        """
        self._setpoints.append((math.floor(self._busy_until) if self._blocks else step, step, row))
        if self._real_time:
            self._keep_to_the_clock(self._real_time)

    def setpoint(self, step: int) -> Array:
        """Return the setpoint to fly at this `step`, (14,): the newest that is in effect, carried forward."""
        while len(self._setpoints) > 1 and self._setpoints[1][0] <= step:
            self._setpoints.popleft()
        _, meant_for, row = self._setpoints[0]
        return aged(row, (step - meant_for) / CONTROL_HZ)

    def _keep_to_the_clock(self, navigator: RealTime) -> None:
        now = time.perf_counter()
        self._due = max(self._due + 1 / (CONTROL_HZ * navigator.real_time_factor), now - CATCH_UP_S)
        time.sleep(max(self._due - now, 0))
        self._wall.append(max(now, self._due))
        if navigator.command_age_s is not None:
            self._ages.append(navigator.command_age_s)

    def metrics(self) -> dict[str, float]:
        """Return the `navigator/` metrics, and under measured latency the number of dropped frames.

        The calls to a real-time navigator only carry messages, so their duration is not reported.
        """
        found: dict[str, float] = {"map/dropped_frames": self._dropped_frames} if self._is_measured else {}
        if not self._real_time:
            return found | compute_metrics(*map(np.array, self._seconds.values()))
        if len(self._wall) > 1:
            found["navigator/real_time_factor"] = 1 / (CONTROL_HZ * float(np.diff(self._wall).mean()))
        if self._ages:
            median, p99 = 1e3 * np.percentile(self._ages, [50, 99])
            found |= {"navigator/command_age_ms": median, "navigator/command_age_p99_ms": p99}
        return found
