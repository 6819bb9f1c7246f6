"""The navigator's state machine, which serves the committed trajectory tick by tick.

It runs in the caller's thread and never touches the map. It sends the worker a `Request`, and commits one of
the checked motions in the `Answer`.
"""

import math
from collections import deque
from enum import Enum
from typing import NamedTuple

from simharness.core.arrays import Array
from simharness.navigation.config import Config
from simharness.navigation.manoeuvres import straight_stop
from simharness.navigation.monitor import Monitor
from simharness.navigation.motion import TICK_HZ, Heading, Motion, bearing
from simharness.navigation.safety import Commitment, Verdict, check

State = Enum("State", "IDLE HOLDING SCANNING TAKING_OFF TRACKING BRAKING LANDING FAILED")
IDLE, HOLDING, SCANNING, TAKING_OFF, TRACKING, BRAKING, LANDING, FAILED = State
MOVING = TAKING_OFF, TRACKING, BRAKING, LANDING

TRANSITIONS: dict[str, tuple[tuple[State, ...], State]] = {
    # An event: the states in which it counts, and the state to which it leads.
    "goal": ((IDLE, SCANNING), HOLDING),
    "take_off": ((HOLDING,), TAKING_OFF),
    "onward": ((HOLDING, SCANNING, TRACKING, BRAKING), TRACKING),
    "landing": ((HOLDING, SCANNING, TRACKING, BRAKING), LANDING),
    "stop": ((IDLE, HOLDING, SCANNING, *MOVING), BRAKING),
    "at_rest": (MOVING, HOLDING),
    "arrived": ((HOLDING,), IDLE),
    "stuck": ((HOLDING,), SCANNING),
    "scanned": ((SCANNING,), HOLDING),
    "failure": ((IDLE, HOLDING, SCANNING, *MOVING), FAILED),
    "recovery": ((FAILED,), BRAKING),
}

Failure = tuple[str, str]
"""A reason as `Navigator.reason` gives it, and a message."""


class Goal(NamedTuple):
    """What `set_goal` was given, in the map's frame."""

    targets: tuple[Array, ...] = ()
    """The via points and then the goal, each (3,) in metres."""
    land: bool | None = None
    """Whether to land there. With None, the map decides."""
    yaw: float | None = None
    """The heading to take there, in radians."""


class Request(NamedTuple):
    """A request for a replan, which holds all that the worker knows of the flight.

    A field that is the same object as in the last request has not changed.
    """

    state: State
    tick: int
    """The first tick that has not been flown."""
    switch: int
    """The tick from which a new trajectory is to be flown."""
    t: float
    """The time of the switch in seconds, on the clock of the frames."""
    commitment: Commitment
    origin: Commitment | None
    """The stop with which the flight began, or was last restarted."""
    first_place: Array
    """Where the vehicle was at the very first update, (3,) in metres."""
    goal: Goal
    passed: int
    """How many of the goal's targets the vehicle has passed by the switch."""
    margin: float
    """Metres to keep beyond the clearance where there is space, to allow for the tracking error."""


class Option(NamedTuple):
    """A motion that could be flown from `tick`, if the answer arrives by the tick `deadline`."""

    verdict: Verdict
    tick: int
    deadline: int


class Answer(NamedTuple):
    """The worker's reply to a `Request`."""

    request: Request
    is_safe: bool = True
    """Whether the committed trajectory still passes the check."""
    options: tuple[Option, ...] = ()
    """The motions that could replace it, with the best first."""
    look_at: Array | None = None
    """The point that the vehicle should face, (3,) in metres. With None it keeps the last one."""
    scan_rad: float | None = None
    """If the vehicle is stuck, the angle of the yaw scan that it should make, in radians."""
    failure: Failure | None = None
    """Why the goal is given up, if it is."""

    @classmethod
    def offering(cls, request: Request, verdict: Verdict | None) -> "Answer":
        """Answer `request` with the motion of `verdict` from its switch, or with no option for None."""
        return cls(request, options=(Option(verdict, request.switch, request.switch),) if verdict else ())


class StateMachine:
    """Holds the state, the goal, the committed trajectory and the yaw.

    In its methods `now` is a time in ticks, which may lie between two. `begin` must be called before any
    method but `set_goal`.

    Args:
        config: The navigator's options and tuning.
        monitor: Is told what is committed, and whether it is safe.
        adapts: Whether the delay before a switch grows to cover the time that answers have lately taken.
    """

    commitment: Commitment

    def __init__(self, config: Config, monitor: Monitor, adapts: bool) -> None:
        self._config, self._monitor = config, monitor
        self.state, self.goal = IDLE, Goal()
        self.failure: Failure | None = None
        """Why the goal was given up."""
        self._passed = self._next_replan = self._scan_ends = self._turn_ends = 0
        self._passes: list[int] = []  # the ticks at which the commitment reaches the next targets
        self._error = self._measured_at = 0.0
        self._latencies: deque[float] = deque(maxlen=5 if adapts else 0)
        self._look_at: Array | None = None
        self._first_place: Array | None = None
        self._is_waiting = False

    def _on(self, event: str) -> None:
        sources, target = TRANSITIONS[event]
        self.state = target if self.state in sources else self.state

    def set_goal(self, goal: Goal) -> None:
        """Change to `goal`. The committed trajectory is flown on until the worker has something better."""
        is_near = (
            bool(self.goal.targets) and math.dist(goal.targets[0], self.goal.targets[0]) < self._config.radius
        )
        self.goal, self._passed, self._passes, self.failure = goal, 0, [], None
        # A goal that has barely moved does not end a yaw scan, or one that creeps would cut every scan short.
        if not is_near or self.state is not SCANNING:
            self._look_at = self._look_at if is_near else goal.targets[0]
            self._on("goal")

    def begin(self, now: float, position: Array, velocity: Array, yaw: float) -> None:
        """Drop the committed trajectory, and brake from the vehicle's own state.

        No map is at hand here, so the stop counts as unsafe until a replan has checked it, unless the vehicle
        is at rest.

        Args:
            now: The time, in ticks.
            position: The vehicle's position in the map's frame, (3,) in metres.
            velocity: Its velocity, (3,) in m/s.
            yaw: Its heading, in radians.
        """
        tick = math.floor(now)
        self._pass_targets(tick)
        position = position - velocity * (now - tick) / TICK_HZ
        self._first_place = position if self._first_place is None else self._first_place
        stop = Motion.of("stop", straight_stop(position, velocity, self._config.a_max))
        self._origin = self.commitment = Commitment(check(stop, self._config, None), tick)
        self._monitor.judged(tick, self.commitment.verdict.is_safe)
        self._heading, self._turned_to = Heading(yaw, self._config.yaw_rate_max), tick - 1
        self._wanted: float | None = None
        self._passes = []
        self._on("stop")

    def step(self, now: float, position: Array, has_fault: bool) -> None:
        """Make the transitions that time and faults bring, and update the peak cross-track error.

        Args:
            now: The time, in ticks.
            position: The vehicle's position in the map's frame, (3,) in metres.
            has_fault: Whether the inputs or the worker have a fault.
        """
        tick = math.floor(now)
        self._on("failure" if has_fault or self.failure else "recovery")
        if self.commitment.rests_at(tick):
            self._on("at_rest")
        if self.has_arrived(tick) or not self.goal.targets:
            self._on("arrived")
        if tick >= self._scan_ends:
            self._on("scanned")
        row = self.commitment.at(now)
        error, velocity = position - row[:3], row[3:6]
        # Only the cross-track error counts, since lagging along the trajectory does no harm.
        across = error @ error - (error @ velocity) ** 2 / max(velocity @ velocity, 1.0)
        kept = self._error * math.exp((self._measured_at - now) / (TICK_HZ * self._config.error_memory_s))
        self._error, self._measured_at = max(kept, math.sqrt(max(across, 0))), now

    def has_arrived(self, tick: int) -> bool:
        """Return whether the committed trajectory has come to rest at the goal by `tick`."""
        return 0 < len(self.goal.targets) <= self._passed + len(self._passes) and self.commitment.rests_at(
            tick
        )

    def request(self, now: float, t: float) -> Request | None:
        """Return a request for the worker if a replan is due, and otherwise None.

        `now` is the time in ticks, and `t` is the same time in seconds on the clock of the frames.
        """
        config, tick = self._config, math.ceil(now)
        if self._is_waiting or now < self._next_replan or self._first_place is None or not self.goal.targets:
            return None
        lead = min(config.latency_factor * max(self._latencies, default=0), TICK_HZ)
        switch = tick + math.ceil(max(config.delay * TICK_HZ, lead) - 1e-9)
        self._next_replan = max(math.floor(now) + round(config.replan_period_s * TICK_HZ), switch)
        self._pass_targets(switch)
        self._is_waiting = True
        state = IDLE if self.state is not FAILED and self.has_arrived(switch) else self.state
        flight = self.commitment, self._origin, self._first_place, self.goal, self._passed
        margin = min(config.tolerance + self._error, config.clearance)
        return Request(state, tick, switch, t + (switch - now) / TICK_HZ, *flight, margin)

    def accept(self, answer: Answer, now: float) -> None:
        """Commit the best option of `answer` that is not too late at `now`, and do what else it asks."""
        request, tick, self._is_waiting = answer.request, math.ceil(now), False
        self._latencies.append(now - request.tick)
        if request.commitment is not self.commitment:
            return
        self._monitor.judged(request.tick, answer.is_safe)
        for option in answer.options:
            if self.state is FAILED and option.verdict.motion.kind not in ("stop", "emergency"):
                continue
            is_at_rest = self.commitment.rests_at(option.tick)
            if is_at_rest or now <= option.deadline:
                # Commit even if the goal has changed since, or a moving goal would never be followed.
                self._commit(option.verdict, max(option.tick, tick * is_at_rest), request.goal)
                break
            if option is answer.options[0] and option.tick == request.switch:
                self._monitor.late()
        if request.goal is self.goal:
            self._look_at = self._look_at if answer.look_at is None else answer.look_at
            self.failure = self.failure or answer.failure
        if answer.scan_rad is not None and self.state is HOLDING:
            self._turn_ends = tick + round(self._heading.full_turn_ticks * answer.scan_rad / math.tau)
            self._scan_ends = max(self._turn_ends, tick + round(self._config.renew_s * TICK_HZ))
            self._on("stuck")
            self._monitor.looked()

    def _commit(self, verdict: Verdict, tick: int, goal: Goal) -> None:
        motion = verdict.motion
        is_evading = self.commitment.motion.kind == "emergency" and not self.commitment.rests_at(tick)
        if motion.kind == "emergency" and not is_evading:
            self._monitor.emergency(tick)
        self.commitment = self.commitment.then(verdict, tick, goal)
        self._passes = [tick + math.ceil(t * TICK_HZ) for t in motion.passes if goal is self.goal]
        self._next_replan = max(self._next_replan, tick)
        self._on("stop" if motion.kind == "emergency" else motion.kind)
        self._monitor.committed(motion, tick)
        self._monitor.judged(tick, verdict.is_safe)

    def _pass_targets(self, tick: int) -> None:
        while self._passed < len(self.goal.targets) - 1 and self._passes and self._passes[0] <= tick:
            del self._passes[0]
            self._passed += 1

    def choose_yaw(self, tick: int, offset: float) -> None:
        """Choose the heading to turn towards from `tick` on.

        Where that is the bearing of a point to look at, `offset` radians are added to it.
        """
        self.heading(tick - 1)
        if self.state is SCANNING and tick < self._turn_ends:
            self._wanted = self._heading.yaw + math.pi / 2
        elif self.state is IDLE and self.goal.yaw is not None:
            self._wanted = self.goal.yaw
        elif self.state is not IDLE and self._look_at is not None:
            wanted = bearing(self._look_at - self.commitment.row(tick)[:3])
            self._wanted = wanted if wanted is None else wanted + offset

    @property
    def is_facing(self) -> bool:
        """Whether the yaw has reached the goal's. It is true if the goal has none."""
        return abs(self._heading.error_to(self.goal.yaw)) < self._config.facing_rad / 10

    def heading(self, now: float) -> tuple[float, float]:
        """Advance the yaw to `now`, and return it in radians with its rate in rad/s.

        At most one second of turning is simulated, however long ago the last call was.
        """
        for _ in range(min(math.floor(now) - self._turned_to, TICK_HZ)):
            self._heading.turn(self._wanted)
        self._turned_to = max(self._turned_to, math.floor(now))
        return self._heading.yaw + self._heading.rate * (now % 1) / TICK_HZ, self._heading.rate
