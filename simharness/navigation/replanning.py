"""One replan in flight: judge what is committed, and find something better, or failing that a way out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation import escapes, ground
from simharness.navigation.commitment import TICK_HZ, Stretch
from simharness.navigation.monitor import Monitor
from simharness.navigation.polylines import count, resampled
from simharness.navigation.routing import Router
from simharness.navigation.settings import SAME_PLACE_CLEARANCES
from simharness.navigation.stretches import Stretcher
from simharness.navigation.surroundings import Surroundings, leading
from simharness.navigation.zones import Shapes
from simharness.trajectory import Optimizer

HORIZON_S = 2.0  # a trajectory is optimised for this long at full speed, and the stop after it
LEAST_HORIZON_CLEARANCES = 15.0
RENEW_TICKS, RUNNING_OUT_TICKS = 48, 36  # since a stretch began, and until it only brakes
LEAD_S = 0.3  # of the commitment that a new corridor follows, since the vehicle cannot leave it at once
LOOK_CLEARANCES, LOOK_S = (3.0, 8.5), 0.75  # the camera aims at the first unseen point within these
ASTRAY_CLEARANCES = 5.0
PATIENCE_S = 4.0, 12.0  # in one place, without movers and with, before stopping to look around


class Decision(NamedTuple):
    stretch: Stretch | None = None
    is_safe: bool = True
    """Whether the map and the movers still allow what was committed."""
    is_doomed: bool = False
    """Whether that would end in contact."""
    stop: Stretch | None = None
    """If it is not safe, the same up to a late stop: of use even if the answer misses its tick."""
    is_busy: bool = False
    """Whether there is a reason, other than being stuck, to have no stretch."""


class Replanner:
    def __init__(self, router: Router, optimizer: Optimizer, monitor: Monitor) -> None:
        self.router, self._optimizer, self._monitor = router, optimizer, monitor
        self._aim: ground.Aim | None = None
        self._goal = self.look_at = np.zeros(3)
        self._changes_followed = 0
        self._lingering: tuple[Array, float] | None = None  # where the vehicle has been since when

    def set_targets(self, targets: Sequence[Array]) -> None:
        self.router.set_targets(targets)
        if self._aim and not (self._aim.lands and math.dist(targets[-1], self._goal) < ground.SAME_PAD_M):
            self._aim = None
        self.look_at, self._goal = targets[0], targets[-1]
        self._lingering = None

    def pass_targets(self, number: int) -> None:
        self.router.pass_targets(number)
        self._lingering = None if number else self._lingering

    def start_afresh(self, position: Array, clearance: float, extra_clearance: float) -> None:
        self.router.start_afresh(position, clearance, extra_clearance)
        self._lingering = None

    def replan(
        self, around: Surroundings, committed: Stretch, age: int, abandoned: bool, margin: float, t: float
    ) -> Decision:
        """From the first row of `committed`. That is `age` ticks old and, if `abandoned`, for an old goal."""
        settings, rows = around.settings, committed.rows
        room = around.room_along(rows)
        intact = leading(room >= -settings.dip)
        is_safe, abandoned = intact == len(rows), abandoned and len(rows) > 1
        if is_safe and (landing := self._take_aim(around, len(rows) == 1)):
            in_the_way = around.mover_room(landing.rows[:, :3], np.arange(len(landing.rows)) / TICK_HZ) < 0
            return Decision(None if in_the_way.any() else landing, is_busy=True)
        if self._is_dithering(around, t) and is_safe and not abandoned:
            return Decision()
        speed, changes = math.hypot(*rows[0, 3:6]), self._changes_followed
        sweeps = around.movers.sweeps(around.start, speed, [self.router.targets[0]])
        legs, reaches = self._route(around, rows[: max(intact, 1)], speed, sweeps, t)
        stretcher = Stretcher(around, self._optimizer, rows[0], legs, reaches) if legs else None
        stretch = None
        if stretcher:
            self._look_along(around, legs[0], stretcher.visible)
            is_final = len(rows) > 1 and np.allclose(rows[-1, :3], self.router.targets[-1], rtol=0, atol=1e-6)
            is_due = not is_final and (age >= RENEW_TICKS or committed.branch < RUNNING_OUT_TICKS)
            is_blind = stretcher.visible < min(len(legs[0]), count(LOOK_CLEARANCES[1] * settings.clearance))
            is_turning = not around.sight.faces(self.look_at - around.start)
            if len(rows) == 1 and is_safe and is_blind and is_turning:
                return Decision()  # creeping up to unseen space would only leave less room to start in
            if is_due or abandoned or not is_safe or changes != self.router.changes:
                self._changes_followed = self.router.changes
                to_beat = committed if is_safe and not abandoned else None
                with self._monitor.timing("optimize"):
                    stretch = self._onwards(around, stretcher, to_beat, margin, sweeps)
        if not is_safe:
            with self._monitor.timing("escape"):
                stop = escapes.ending_in_stop(around, committed, intact)
                stretch = stretch or stop or escapes.evasion(around, committed)
                return Decision(stretch, False, escapes.is_doomed(around, rows), stop, bool(around.movers))
        if stretch:
            return Decision(stretch)
        if len(rows) == 1:
            return self._at_rest(around, legs, stretcher, bool(sweeps))
        astray = legs and np.linalg.norm(np.vstack(legs) - rows[-1, :3], axis=1).min()
        if committed.branch and (abandoned or (astray or 0) > ASTRAY_CLEARANCES * settings.clearance):
            return Decision(escapes.ending_in_stop(around, committed, committed.branch, soonest=True))
        return Decision()

    def watch(self, around: Surroundings, committed: Stretch) -> Decision:
        """With nowhere to go for now, only get out of a mover's way."""
        if around.room_along(committed.rows).min() >= -around.settings.dip or not around.movers:
            return Decision(is_busy=True)
        with self._monitor.timing("escape"):
            return Decision(escapes.evasion(around, committed), False, is_busy=True)

    def _is_dithering(self, around: Surroundings, t: float) -> bool:
        near = SAME_PLACE_CLEARANCES * around.settings.clearance
        if self._lingering is None or math.dist(self._lingering[0], around.start) > near:
            self._lingering = around.start, t
        return t > self._lingering[1] + PATIENCE_S[bool(around.movers)] + 3 * near / around.settings.v_max

    def _take_aim(self, around: Surroundings, is_at_rest: bool) -> Stretch | None:
        """Returns the landing, once the vehicle hovers over it."""
        router, last = self.router, self._aim
        self._aim = aim = ground.aim_for(self._goal, around.mapper, around.settings, last)
        if not np.array_equal(aim.point, router.targets[-1]):
            router.move_goal(aim.point)
        is_there = is_at_rest and len(router.targets) == 1 and math.dist(around.start, aim.point) < 1e-4
        if not aim.lands or not is_there:
            return None
        landing = ground.landing(around.start, self._goal, around.mapper, around.settings)
        return landing._replace(passes=(landing.trajectory.duration,))

    def _route(
        self, around: Surroundings, rows: Array, speed: float, sweeps: Shapes, t: float
    ) -> tuple[list[Array], int]:
        """Up to the horizon, cut at each target; and how many of those it reaches."""
        settings, router = around.settings, self.router
        ahead = resampled(rows[:, :3], settings.stopping_distance(speed) + speed * LEAD_S)
        soon = resampled(rows[: round(LEAD_S * TICK_HZ), :3], math.inf)
        lead = min(len(soon), (2 * len(ahead) + 2) // 3) - 1
        if (route := router.first_leg(around, ahead, lead, speed, t)) is None:
            return [], 0
        horizon = HORIZON_S * settings.v_max + settings.stopping_distance(settings.v_max)
        left = count(max(horizon, LEAST_HORIZON_CLEARANCES * settings.clearance))
        route = np.vstack([ahead[:lead], router.repaired(around, ahead[:lead], route, sweeps, t)])
        legs: list[Array] = []
        for index, target in enumerate(router.targets):
            if (leg := router.later_leg(around, index) if index else route) is None:
                break
            legs.append(leg[:left])
            if len(leg) > left or not np.array_equal(leg[-1], target):
                return legs, index
            left = max(left - len(leg), 1)
        return legs, len(legs)

    def _look_along(self, around: Surroundings, route: Array, visible: int) -> None:
        settings = around.settings
        near, far = (count(share * settings.clearance) for share in LOOK_CLEARANCES)
        far = max(far, count(LOOK_S * settings.v_max))
        known = min(visible, leading(~around.is_stale(route[: far + 1])))
        self.look_at = route[min(max(known, near), far, len(route) - 1)]

    def _onwards(
        self,
        around: Surroundings,
        stretcher: Stretcher,
        to_beat: Stretch | None,
        margin: float,
        sweeps: Shapes,
    ) -> Stretch | None:
        """Each attempt asks for less. The last are made only if the vehicle would otherwise soon brake."""
        attempts = [lambda: stretcher.hopeful(margin, sweeps, around.settings.room)]
        if to_beat is None or to_beat.branch < 3 * RUNNING_OUT_TICKS:
            attempts += [lambda: stretcher.hopeful(margin / 3, [], 0.0)]
        if to_beat is None or to_beat.branch < RUNNING_OUT_TICKS:
            attempts += [lambda: stretcher.within_sight(1.0), lambda: stretcher.within_sight(0.5)]
        for attempt in attempts:
            if (found := attempt()) and (to_beat is None or self._beats(found, to_beat, around)):
                is_landing = self._aim is not None and self._aim.lands
                return found._replace(passes=found.passes[: len(self.router.targets) - is_landing])
        return None

    def _beats(self, found: Stretch, committed: Stretch, around: Surroundings) -> bool:
        end = found.rows[-1, :3]
        if np.allclose(end, self.router.targets[-1], rtol=0, atol=1e-6):
            return True
        moves = math.dist(end, committed.rows[-1, :3]) >= around.settings.worthwhile
        return moves and found.branch >= min(committed.branch, RUNNING_OUT_TICKS)

    def _at_rest(
        self, around: Surroundings, legs: list[Array], stretcher: Stretcher | None, has_movers: bool
    ) -> Decision:
        """With nothing to fly. It is stuck only once it has tried all that needs no look around."""
        if around.is_cramped and (retreat := escapes.backing_off(around)):
            return Decision(retreat)
        if stretcher is None or has_movers:
            return Decision(is_busy=has_movers and self.router.refusal is None)
        route, clearance = np.vstack(legs), around.settings.clearance
        is_hidden = stretcher.visible < min(len(route), count(LOOK_CLEARANCES[1] * clearance))
        if not is_hidden or not around.sight.faces(self.look_at - around.start):
            return Decision()
        self.router.go_round(route[stretcher.visible], clearance)
        return Decision(is_busy=True)
