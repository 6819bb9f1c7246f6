"""The two workers that can run the replanner: one in the caller's thread, and one in its own."""

import logging
import math
import threading
from collections.abc import Hashable

from simharness.core.scan import Scan
from simharness.navigation.monitor import Monitor
from simharness.navigation.motion import TICK_HZ
from simharness.navigation.replanning import Replanner
from simharness.navigation.states import Answer, Request

CLOSING_S = 5.0


class InLine:
    """Does the work at once, in the caller's thread, and lets its errors through to the caller.

    Args:
        replanner: Does the mapping and planning.
        monitor: Says how long each answer is held back, to simulate the time that it took.
    """

    error: BaseException | None = None
    dropped = 0

    def __init__(self, replanner: Replanner, monitor: Monitor) -> None:
        self._replanner, self._monitor = replanner, monitor
        self._answer: Answer | None = None
        self._ready = 0

    def observe(self, scan: Scan, sensor: Hashable, t: float) -> None:
        """Map the `scan` that the sensor with the key `sensor` took at `t` seconds."""
        self._replanner.integrate(scan, sensor, t)

    def ask(self, request: Request) -> None:
        """Replan for `request`, and keep the answer for `collect`."""
        self._answer = self._replanner.answer(request)
        self._ready = request.tick + math.ceil(self._monitor.seconds_charged() * TICK_HZ - 1e-9)

    def collect(self, tick: int) -> Answer | None:
        """Hand over the answer if there is one and it is due by `tick`. Otherwise return None."""
        if tick < self._ready:
            return None
        answer, self._answer = self._answer, None
        return answer

    def stalled_for(self, t: float) -> float:
        """Return 0 at any time `t`, since this worker finishes within each call."""
        return 0.0

    def close(self) -> None:
        """Do nothing, since there is no thread to end."""


class Background:
    """A thread that maps the newest frame of each sensor and then answers any request. The caller never
    waits.

    Args:
        replanner: Does the mapping and planning. Only the thread may use it from now on.

    Attributes:
        error: The exception that ended the thread, or None.
        dropped: How many frames were replaced by a newer one before the thread took them.
    """

    def __init__(self, replanner: Replanner) -> None:
        self.error: BaseException | None = None
        self.dropped = 0
        self._replanner = replanner
        self._condition = threading.Condition()  # held only to hand things over
        self._frames: dict[Hashable, tuple[Scan, Hashable, float]] = {}
        self._request: Request | None = None
        self._answer: Answer | None = None
        self._closed = False
        self._job: object | None = None  # a token for the present job, or None between jobs
        self._watched: tuple[object | None, float] = None, 0.0
        self._thread = threading.Thread(target=self._work, name="simharness navigator", daemon=True)
        self._thread.start()

    def observe(self, scan: Scan, sensor: Hashable, t: float) -> None:
        """Queue a `scan` taken at `t` seconds, in place of any still waiting from the same `sensor`."""
        with self._condition:
            self.dropped += self._frames.pop(sensor, None) is not None
            self._frames[sensor] = scan, sensor, t
            self._condition.notify()

    def ask(self, request: Request) -> None:
        """Queue `request` for the thread."""
        with self._condition:
            self._request = request
            self._condition.notify()

    def collect(self, tick: int) -> Answer | None:
        """Hand over the answer if one is ready, whatever the `tick`. Otherwise return None."""
        with self._condition:
            answer, self._answer = self._answer, None
        return answer

    def stalled_for(self, t: float) -> float:
        """Return the seconds from the call that first found the thread at its present job until `t`."""
        if (current := self._job) is None or current is not self._watched[0]:
            self._watched = current, t
        return t - self._watched[1]

    def close(self) -> None:
        """End the thread. Its present job is awaited for `CLOSING_S` at most, since a plug-in may hang."""
        with self._condition:
            self._closed = True
            self._condition.notify()
        if threading.current_thread() is not self._thread:  # the garbage collector runs in any thread
            self._thread.join(CLOSING_S)

    def _work(self) -> None:
        try:
            while self._next_job():
                self._job = None
        except BaseException as error:  # even SystemExit: the vehicle is in the air
            self.error = error
            logging.getLogger("simharness").exception("The navigator's worker failed")

    def _next_job(self) -> bool:
        with self._condition:
            self._condition.wait_for(lambda: self._closed or self._frames or self._request)
            if self._closed:
                return False
            frames, request = self._frames, self._request
            self._frames, self._request, self._job = {}, None, object()
        for frame in frames.values():
            self._replanner.integrate(*frame)
        if request:
            answer = self._replanner.answer(request)
            with self._condition:
                self._answer = answer
        return True
