"""The slow half of a Navigator: it keeps the map and answers requests for a stretch."""

import math
from typing import NamedTuple

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.seen import SeenSpace
from simharness.mappers import Mapper
from simharness.navigation.arguments import seen_space
from simharness.navigation.blind_start import BlindStart
from simharness.navigation.commitment import Commitment, Stretch
from simharness.navigation.monitor import Monitor
from simharness.navigation.replanning import Replanner
from simharness.navigation.settings import Settings
from simharness.navigation.sparse_beams import bridged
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
    commitment: Commitment
    origin: Commitment
    """The stop with which the flight began, or began again."""
    first_place: Array
    """Where the vehicle was at the very first update."""
    targets: tuple[Array, ...]
    passed: int
    """How many of the targets are behind it."""
    fresh: Fresh | None
    abandoned: bool
    """Whether the commitment was made for an earlier goal."""


class Answer(NamedTuple):
    request: Request
    stretch: Stretch | None
    look_at: Array
    refusal: Plan | None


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
        self._replanner = Replanner(settings, mapper, planner, optimizer, seen, monitor)
        self._last: Request | None = None
        self._scan: Scan | None = None
        self._blind_start: BlindStart | None = None

    def integrate(self, scan: Scan) -> None:
        with self._monitor.timing("map"):
            self._mapper.integrate(scan)
            self._mapper.distance(scan.origin)  # a mapper may put off its work until it is asked
        self._seen.integrate(bridged(scan) if self._owns_seen else scan)  # the harness's also scores
        self._scan = scan
        if self._blind_start:
            self._blind_start.add(scan)

    def answer(self, request: Request) -> Answer:
        self._catch_up(request)
        replanner = self._replanner
        with self._monitor.timing("replan"):
            stretch = replanner.replan(request.commitment.rest_from(request.switch), request.abandoned)
        return Answer(request, stretch, replanner.look_at, replanner.refusal)

    def _catch_up(self, request: Request) -> None:
        last, self._last = self._last, request
        begins = last is None or request.origin is not last.origin
        if begins:
            self._begin(request.origin, request.first_place if last is None else None)
        if request.fresh and (last is None or request.fresh is not last.fresh):
            self._replanner.start_afresh(*request.fresh)
        if last is None or begins or request.targets is not last.targets:
            self._replanner.set_targets(request.targets[request.passed :])
        else:
            self._replanner.pass_targets(request.passed - last.passed)

    def _begin(self, origin: Commitment, first_place: Array | None) -> None:
        """`start_clear` holds for the first place only, which the vehicle may have left by now."""
        settings = self._settings
        if first_place is not None and settings.start_clear is not None:
            self._seen.add_ball(first_place, settings.start_clear)
            if len(origin.rows) == 1 and math.dist(origin.rows[0, :3], first_place) < 1e-9:
                return
        self._blind_start = BlindStart(self._seen, origin.rows[-1, :3], settings.radius, settings.clearance)
        if self._scan is not None:
            self._blind_start.add(self._scan)
