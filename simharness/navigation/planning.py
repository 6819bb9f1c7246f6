"""The slow half of a Navigator: it keeps the map and answers requests for a stretch."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.seen import SeenSpace
from simharness.mappers import Mapper
from simharness.navigation import ground
from simharness.navigation.arguments import seen_space
from simharness.navigation.blind_start import BlindStart
from simharness.navigation.commitment import Commitment, Stretch
from simharness.navigation.monitor import Monitor
from simharness.navigation.movers import Movers
from simharness.navigation.open_sky import opened
from simharness.navigation.replanning import Decision, Replanner
from simharness.navigation.routing import Router
from simharness.navigation.settings import Settings
from simharness.navigation.sight import Sight
from simharness.navigation.sparse_beams import bridged
from simharness.navigation.surroundings import Surroundings
from simharness.navigation.tracking import Tracker
from simharness.planners import Plan, Planner
from simharness.trajectory import Optimizer


class Fresh(NamedTuple):
    """A look around has begun at `position`: forget the route, and search with this much more clearance."""

    position: Array
    extra_clearance: float


class Request(NamedTuple):
    """All that planning knows of the flight. A part that is the same object as last time has not changed."""

    tick: int
    switch: int
    """The tick from which the new stretch is to be flown."""
    t: float
    """The same on the clock of the frames."""
    commitment: Commitment
    origin: Commitment
    """The stop with which the flight began, or began again."""
    first_place: Array
    """Where the vehicle was at the very first update."""
    margin: float
    """Metres beyond the clearance to keep where there is room, for the tracking error."""
    targets: tuple[Array, ...]
    passed: int
    """How many of the targets are behind it."""
    fresh: Fresh | None
    abandoned: bool
    """Whether the commitment was made for an earlier goal."""
    is_idle: bool
    """Whether the vehicle is looking around, has arrived or has given up."""


class Answer(NamedTuple):
    request: Request
    decision: Decision
    look_at: Array
    refusal: Plan | None
    sees_all_round: bool


class Planning:
    """Used by one thread at a time."""

    def __init__(
        self,
        settings: Settings,
        mapper: Mapper,
        planner: Planner,
        optimizer: Optimizer,
        seen: SeenSpace | None,
        monitor: Monitor,
    ) -> None:
        self._owns_seen, seen = seen is None, seen or seen_space(settings.bounds)
        self._settings, self._mapper, self._seen, self._monitor = settings, mapper, seen, monitor
        self._replanner = Replanner(Router(planner, mapper, monitor), optimizer, monitor)
        seen.column_gaps()  # the first call covers the whole grid, which would hold up the first replan
        self._sight, self._tracker = Sight(), Tracker()
        self._floors = np.full(2, settings.clearance)
        self._last: Request | None = None
        self._scan: Scan | None = None
        self._blind_start: BlindStart | None = None

    def integrate(self, scan: Scan, t: float) -> None:
        with self._monitor.timing("frame"):
            self._take_in(scan, t)

    def _take_in(self, scan: Scan, t: float) -> None:
        clearing = opened(scan) if self._settings.blank == "open" else scan
        still = self._tracker.observe(scan, t)
        with self._monitor.timing("map"):
            self._mapper.integrate(still)
            self._mapper.distance(scan.origin)  # a mapper may put off its work until it is asked
        self._seen.integrate(bridged(clearing) if self._owns_seen else clearing)  # the harness's also scores
        self._sight.add(clearing, t)
        self._scan = scan
        if self._blind_start:
            self._blind_start.add(scan)

    def answer(self, request: Request) -> Answer:
        with self._monitor.timing("replan"):
            decision = self._decide(request)
        replanner = self._replanner
        return Answer(
            request, decision, replanner.look_at, replanner.router.refusal, self._sight.is_all_round
        )

    def _decide(self, request: Request) -> Decision:
        settings, commitment = self._settings, request.commitment
        committed = commitment.rest_from(request.switch)
        start = committed.rows[0, :3]
        take_off = None if request.is_idle else self._take_off(commitment, committed)
        self._catch_up(request, take_off)
        if take_off or committed.kind == "vertical" or commitment.lands:
            return Decision(take_off, is_busy=True)
        movers = Movers(self._tracker.tracks(request.t), settings)
        seen = self._seen if settings.unknown == "blocked" else None
        around = Surroundings(settings, self._mapper, seen, self._sight, movers, start, self._floors)
        self._floors, age = around.floors, request.switch - commitment.first
        if request.is_idle:
            return self._replanner.watch(around, committed)
        return self._replanner.replan(around, committed, age, request.abandoned, request.margin, request.t)

    def _take_off(self, commitment: Commitment, committed: Stretch) -> Stretch | None:
        """If the vehicle has not moved yet and stands on a floor, or has landed."""
        start = committed.rows[0, :3]
        if len(committed.rows) > 1 or self._scan is None:
            return None
        top = None
        if commitment.lands:
            top = commitment.rows[0, :3]
        elif commitment.before is None and math.dist(self._scan.origin, start) < 2 * self._settings.clearance:
            top = ground.above_the_floor(self._scan, start, self._mapper, self._settings)
        return None if top is None else ground.vertical(start, top, self._settings)

    def _catch_up(self, request: Request, take_off: Stretch | None) -> None:
        last, self._last = self._last, request
        begins = last is None or request.origin is not last.origin
        if take_off:
            self._assume_a_way_out(take_off.rows[-1, :3])
        elif begins:
            self._begin(request.origin, request.first_place if last is None else None)
        if request.fresh and (last is None or request.fresh is not last.fresh):
            self._replanner.start_afresh(
                request.fresh.position, self._settings.clearance, request.fresh.extra_clearance
            )
        if last is None or begins or request.targets is not last.targets:
            self._replanner.set_targets(request.targets[request.passed :])
        else:
            self._replanner.pass_targets(request.passed - last.passed)

    def _begin(self, origin: Commitment, first_place: Array | None) -> None:
        """`start_clear` holds for the first place only, which the vehicle may have left by now."""
        settings = self._settings
        if first_place is not None and settings.start_clear is not None:
            self._seen.add_ball(first_place, max(settings.start_clear, settings.radius))
            if len(origin.rows) == 1 and math.dist(origin.rows[0, :3], first_place) < 1e-9:
                return
        self._assume_a_way_out(origin.rows[-1, :3])

    def _assume_a_way_out(self, place: Array) -> None:
        slope = min(self._sight.up, -self._sight.down)
        self._blind_start = BlindStart(
            self._seen, place, self._settings.berth, self._settings.clearance, slope
        )
        if self._scan is not None:
            self._blind_start.add(self._scan)
