"""Where the replanner runs: in the caller's thread, or in one of its own."""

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
    """Does the work at once, and lets its errors through to the caller."""

    error: BaseException | None = None
    dropped = 0

    def __init__(self, replanner: Replanner, monitor: Monitor) -> None:
        self._replanner, self._monitor = replanner, monitor
        self._answer: Answer | None = None
        self._ready = 0

    def observe(self, scan: Scan, sensor: Hashable, t: float) -> None:
        self._replanner.integrate(scan, sensor, t)

    def ask(self, request: Request) -> None:
        self._answer = self._replanner.answer(request)
        self._ready = request.tick + math.ceil(self._monitor.seconds_charged() * TICK_HZ - 1e-9)

    def collect(self, tick: int) -> Answer | None:
        if tick < self._ready:
            return None
        answer, self._answer = self._answer, None
        return answer

    def stalled_for(self, t: float) -> float:
        return 0.0

    def close(self) -> None:
        pass


class Background:
    """A thread that takes the newest frame of each sensor, then any request. The caller never waits."""

    def __init__(self, replanner: Replanner) -> None:
        self.error: BaseException | None = None
        self.dropped = 0
        self._replanner = replanner
        self._post = threading.Condition()  # held only to hand things over
        self._frames: dict[Hashable, tuple[Scan, Hashable, float]] = {}
        self._request: Request | None = None
        self._answer: Answer | None = None
        self._closed = False
        self._round: object | None = None  # stands for the work in hand
        self._watched: tuple[object | None, float] = None, 0.0
        self._thread = threading.Thread(target=self._work, name="simharness navigator", daemon=True)
        self._thread.start()

    def observe(self, scan: Scan, sensor: Hashable, t: float) -> None:
        with self._post:
            self.dropped += self._frames.pop(sensor, None) is not None
            self._frames[sensor] = scan, sensor, t
            self._post.notify()

    def ask(self, request: Request) -> None:
        with self._post:
            self._request = request
            self._post.notify()

    def collect(self, tick: int) -> Answer | None:
        with self._post:
            answer, self._answer = self._answer, None
        return answer

    def stalled_for(self, t: float) -> float:
        """Seconds since a call first found the thread at the work that it has in hand."""
        if (current := self._round) is None or current is not self._watched[0]:
            self._watched = current, t
        return t - self._watched[1]

    def close(self) -> None:
        """Waits for the work in hand, but not for ever: a plug-in may hang."""
        with self._post:
            self._closed = True
            self._post.notify()
        if threading.current_thread() is not self._thread:  # the garbage collector runs in any thread
            self._thread.join(CLOSING_S)

    def _work(self) -> None:
        try:
            while self._next_round():
                self._round = None
        except BaseException as error:  # even SystemExit: the vehicle is in the air
            self.error = error
            logging.getLogger("simharness").exception("The navigator's worker failed")

    def _next_round(self) -> bool:
        with self._post:
            self._post.wait_for(lambda: self._closed or self._frames or self._request)
            if self._closed:
                return False
            frames, request = self._frames, self._request
            self._frames, self._request, self._round = {}, None, object()
        for frame in frames.values():
            self._replanner.integrate(*frame)
        if request:
            answer = self._replanner.answer(request)
            with self._post:
                self._answer = answer
        return True
