"""Where planning runs: in the caller's thread, or in one of its own."""

import logging
import math
import threading

from simharness.core.scan import Scan
from simharness.navigation.commitment import TICK_HZ
from simharness.navigation.monitor import Monitor
from simharness.navigation.planning import Answer, Planning, Request

MOST_SENSORS = 8  # frames of one instant that may wait together
CLOSING_S = 5.0


class InLine:
    """Does the work at once, and lets its errors through to the caller."""

    error: BaseException | None = None
    dropped = 0

    def __init__(self, planning: Planning, monitor: Monitor) -> None:
        self._planning, self._monitor = planning, monitor
        self._answer: Answer | None = None
        self._ready = 0

    def observe(self, scan: Scan, t: float) -> None:
        self._planning.integrate(scan, t)

    def ask(self, request: Request) -> None:
        self._answer = self._planning.answer(request)
        self._ready = request.tick + math.ceil(self._monitor.seconds_charged() * TICK_HZ)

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
    """A thread that takes the newest frames, then any request. The caller never waits for its work."""

    def __init__(self, planning: Planning) -> None:
        self.error: BaseException | None = None
        self.dropped = 0
        self._planning = planning
        self._post = threading.Condition()  # held only to hand things over
        self._frames: list[Scan] = []
        self._frames_t = -math.inf
        self._request: Request | None = None
        self._answer: Answer | None = None
        self._closed = False
        self._round: object | None = None  # stands for the work in hand
        self._watched: tuple[object | None, float] = None, 0.0
        self._thread = threading.Thread(target=self._work, name="simharness navigator", daemon=True)
        self._thread.start()

    def observe(self, scan: Scan, t: float) -> None:
        with self._post:
            kept = self._frames[1 - MOST_SENSORS :] if t == self._frames_t else []
            self.dropped += len(self._frames) - len(kept)
            self._frames, self._frames_t = [*kept, scan], t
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
            frames, t, request = self._frames, self._frames_t, self._request
            self._frames, self._request, self._round = [], None, object()
        for scan in frames:
            self._planning.integrate(scan, t)
        if request:
            answer = self._planning.answer(request)
            with self._post:
                self._answer = answer
        return True
