"""The quick half of a Navigator: what to fly and where to look, tick by tick. It never touches the map."""

import math
from collections import deque

from simharness.core.arrays import Array
from simharness.core.setpoint import Setpoint
from simharness.navigation.commitment import TICK_HZ, Commitment, Stretch
from simharness.navigation.escapes import hardest_stop
from simharness.navigation.heading import FULL_TURN_TICKS, Heading, bearing
from simharness.navigation.monitor import Monitor
from simharness.navigation.planning import Answer, Fresh, Request
from simharness.navigation.settings import SAME_PLACE_CLEARANCES, Settings

REPLAN_TICKS = 12  # ten times a second
FACING_RAD = 0.15
LOOKS_PER_PLACE = 4  # before giving up
PAUSE_TICKS = TICK_HZ // 2  # in place of a turn, for a sensor that sees all round
ERROR_MEMORY_S = 3.0
LONGEST_TURN_TICKS = TICK_HZ  # worked through in one update, however long the caller was away
LATENCY_MARGIN, LONGEST_LEAD_TICKS = 1.25, TICK_HZ


class Guidance:
    """`now` is in ticks, and may lie between two. With `adapts`, requests allow for how long answers take."""

    def __init__(self, settings: Settings, monitor: Monitor, adapts: bool) -> None:
        self._settings, self._monitor = settings, monitor
        self._same_place = SAME_PLACE_CLEARANCES * settings.clearance
        self._error = self._measured_at = 0.0
        self._latencies: deque[float] = deque(maxlen=5 if adapts else 0)
        self._fresh: Fresh | None = None
        self._asked: Request | None = None
        self._next_replan = self._turning_until = self._paused_until = 0
        self._stuck_at: list[Array] = []
        self._has_moved = self._was_facing = False
        self._first_place: Array | None = None
        self.targets: tuple[Array, ...] = ()
        self.set_targets(())

    def has_targets(self, targets: tuple[Array, ...], within: float) -> bool:
        return len(targets) == len(self.targets) and all(
            math.dist(new, old) <= within for new, old in zip(targets, self.targets, strict=True)
        )

    def set_targets(self, targets: tuple[Array, ...]) -> None:
        if not targets or self.given_up or not self.has_targets(targets, self._same_place):
            self._stuck_at, self._was_facing = [], False  # or a goal that creeps would put off every look
        self.targets, self._passed, self._abandoned = targets, 0, self._has_moved
        self._passes: list[int] = []  # the ticks at which the commitment reaches the next targets
        self._look_at = targets[0] if targets else None
        self.given_up: tuple[str, str] | None = None
        """The reason, and a sentence."""

    def begin(self, now: float, position: Array, velocity: Array, yaw: float) -> None:
        """Start from the vehicle's own state, and let go of whatever was committed."""
        tick = math.floor(now)
        self._pass_targets(tick)
        position = position - velocity * (now - tick) / TICK_HZ if now != tick else position
        self._first_place = position if self._first_place is None else self._first_place
        self._origin = self.commitment = Commitment.braking(tick, position, velocity, self._settings.a_max)
        self._passes, self._abandoned, self._has_moved = [], False, False
        self._heading, self._turned_to = Heading(yaw), tick - 1
        self._wanted: float | None = None
        self._turning_until = self._paused_until = 0

    def is_done(self, tick: int) -> bool:
        """Whether the reference has come to rest at the goal."""
        return 0 < len(self.targets) <= self._passed + len(self._passes) and self.is_still(tick)

    def is_still(self, tick: int) -> bool:
        return self.commitment.rests_at(tick + 1)

    def is_due(self, tick: int) -> bool:
        return not self._asked and bool(self.targets) and tick >= self._next_replan

    def measure(self, now: float, position: Array) -> None:
        """Keep the recent peak of the tracking error. Lag along the path leaves the vehicle on it."""
        x, y, z, u, v, w = self.commitment.at(now)[:6].tolist()
        x, y, z = position[0] - x, position[1] - y, position[2] - z
        along = (x * u + y * v + z * w) ** 2 / max(u * u + v * v + w * w, 1.0)
        kept = self._error * math.exp((self._measured_at - now) / (TICK_HZ * ERROR_MEMORY_S))
        self._error, self._measured_at = max(kept, math.sqrt(max(x * x + y * y + z * z - along, 0))), now

    def request(self, now: float, t: float) -> Request:
        """Asks for a stretch from the state that the reference will be in after the delay."""
        tick = math.floor(now)
        lead = min(LATENCY_MARGIN * max(self._latencies, default=0), LONGEST_LEAD_TICKS)
        switch = math.ceil(now) + math.ceil(max(self._settings.delay * TICK_HZ, lead) - 1e-9)
        self._next_replan = max(tick + REPLAN_TICKS, switch)
        self._pass_targets(switch)
        route = self.targets, self._passed, self._fresh, self._abandoned
        is_idle = bool(self.given_up) or self.is_done(switch) or tick < self._paused_until
        assert self._first_place is not None
        margin = min(self._settings.dip + self._error, self._settings.clearance)
        flight = self.commitment, self._origin, self._first_place, margin
        return Request(tick, switch, t + (switch - now) / TICK_HZ, *flight, *route, is_idle)

    def await_answer(self, request: Request) -> None:
        self._asked = request

    def accept(self, answer: Answer, now: float, may_fly: bool) -> None:
        request, decision, self._asked = answer.request, answer.decision, None
        self._latencies.append(now - request.tick)
        if request.commitment is not self.commitment or (decision.is_safe and not may_fly):
            return
        self._monitor.judged(request.tick, decision.is_safe)
        current, stretch = request.targets is self.targets, decision.stretch
        if current and not request.is_idle:
            self._look_at = answer.look_at
        if stretch is None:
            if decision.is_busy:
                self._was_facing = False
            elif current and may_fly and self.commitment.rests_at(request.tick):
                self._look(answer, math.floor(now))
        elif now <= request.switch or self.commitment.rests_at(request.switch):
            # Even if the goal has changed meanwhile, or one that keeps moving would never be followed.
            self._commit(stretch, max(request.switch, math.ceil(now)), current)
        else:
            self._monitor.late()
            if decision.stop and now <= request.switch + decision.stop.branch:
                self._commit(decision.stop, request.switch, current)
            elif decision.is_doomed and self.commitment.stretch.kind != "emergency":
                tick = math.ceil(now)
                self._commit(hardest_stop(self.commitment.row(tick), self._settings), tick, current)

    def _commit(self, stretch: Stretch, tick: int, current: bool) -> None:
        if stretch.kind == "emergency" and self.commitment.rest_from(tick).kind != "emergency":
            self._monitor.emergency(tick)
        if not current or (stretch.kind == "stop" and self._abandoned):  # it passes an earlier goal's targets
            stretch = stretch._replace(passes=())
        self.commitment = self.commitment.then(stretch, tick)
        self._passes = [tick + math.ceil(t * TICK_HZ) for t in stretch.passes]
        self._next_replan = max(self._next_replan, tick)
        self._was_facing, self._abandoned, self._has_moved = False, not current, True
        self._monitor.committed(stretch, tick)
        self._monitor.judged(tick, stretch.is_safe)

    def aim(self, tick: int) -> None:
        """Choose the heading to turn towards until the next frame."""
        if tick < self._turning_until:
            self._wanted = self._heading.yaw + math.pi / 2
        elif self._look_at is not None and not self.is_done(tick - 1):
            self._wanted = bearing(self._look_at - self.commitment.row(tick)[:3])

    def turn_to(self, tick: int) -> None:
        for _ in range(min(tick - self._turned_to, LONGEST_TURN_TICKS)):
            self._heading.turn(self._wanted)
        self._turned_to = max(self._turned_to, tick)

    def setpoint(self, now: float) -> Setpoint:
        self.turn_to(math.floor(now))
        row, rate = self.commitment.at(now), self._heading.rate
        yaw = self._heading.yaw + rate * (now % 1) / TICK_HZ
        return Setpoint(row[:3], row[3:6], row[6:9], yaw, row[9:], rate)

    def _pass_targets(self, tick: int) -> None:
        while self._passed < len(self.targets) - 1 and self._passes and self._passes[0] <= tick:
            del self._passes[0]
            self._passed, self._stuck_at = self._passed + 1, []

    def _look(self, answer: Answer, tick: int) -> None:
        """At rest with nothing to fly. Facing the route may help; if it has not, look all around."""
        position = self.commitment.row(tick)[:3]
        off = abs(self._heading.error_to(bearing(answer.look_at - position)))
        facing = answer.sees_all_round or off < FACING_RAD
        stuck, self._was_facing = facing and self._was_facing, facing
        if not stuck:
            return
        looks = sum(math.dist(place, position) < self._same_place for place in self._stuck_at)
        if looks >= LOOKS_PER_PLACE:
            refusal = answer.refusal
            why = refusal.message if refusal else "no safe way on can be seen"
            reason = "goal_blocked" if refusal and refusal.status == "goal_blocked" else "no_way"
            self.given_up = reason, f"stopped at {position.round(2).tolist()}: {why}"
            return
        self._stuck_at.append(position)
        self._fresh = Fresh(position, looks * self._settings.room)  # the route may have been a squeeze
        self._was_facing = False
        self._turning_until = tick + (0 if answer.sees_all_round else FULL_TURN_TICKS)
        self._paused_until = max(self._turning_until, tick + PAUSE_TICKS)
        self._monitor.looked()
