"""One replan: check the committed trajectory, look for a better one, and evade if it has become unsafe."""

import math
from collections.abc import Hashable

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.navigation import evasion, ground, local
from simharness.navigation.airspace import Shapes
from simharness.navigation.belief import Belief
from simharness.navigation.config import CELL_M
from simharness.navigation.monitor import Monitor
from simharness.navigation.motion import TICK_HZ, Motion, leading
from simharness.navigation.recovery import Recovery
from simharness.navigation.route import SPACING_M, Route, Router
from simharness.navigation.safety import Verdict, check
from simharness.navigation.search import LARGE_QUERIES
from simharness.navigation.states import BRAKING, FAILED, HOLDING, IDLE, TRACKING, Answer, Option, Request
from simharness.planners import Planner
from simharness.trajectory import Optimizer


class Replanner:
    """The half of a `Navigator` that maps and plans, which its worker runs. One thread at a time may use it.

    Args:
        belief: What is known, which the frames update.
        planner: Searches for routes.
        optimizer: Turns corridors into trajectories.
        monitor: Times and records the work.
    """

    def __init__(self, belief: Belief, planner: Planner, optimizer: Optimizer, monitor: Monitor) -> None:
        self._belief, self._config, self._optimizer, self._monitor = belief, belief.config, optimizer, monitor
        self._router = Router(belief, planner, monitor)
        self._recovery = Recovery(belief, self._router)
        self._last: Request | None = None
        self._approach: ground.Approach | None = None
        self._changes_followed, self._optimized_t, self._failed = 0, -math.inf, 0

    def integrate(self, scan: Scan, sensor: Hashable, t: float) -> None:
        """Take in the `scan` that the sensor with the key `sensor` took at `t` seconds."""
        with self._monitor.timing("frame"):
            self._belief.integrate(scan, sensor, t)

    def answer(self, request: Request) -> Answer:
        """Replan, and return what could be flown from the switch of `request`.

        Every option in the answer has been through the safety check.
        """
        with self._monitor.timing("replan"):
            return self._replan(request) if self._belief.fov.newest else Answer(request)

    def _replan(self, request: Request) -> Answer:
        belief, config, commitment = self._belief, self._config, request.commitment
        committed = self._catch_up(request)
        if committed.is_rest and (standing := self._from_the_ground(request)):
            return standing
        current = check(committed, config, belief)
        evasions: tuple[Option, ...] = ()
        if not current.is_safe:
            with self._monitor.timing("evade"):
                evasions = evasion.evasive_options(belief, current, request)
        # A new danger is answered at once, since a search may take long.
        is_urgent = evasions and commitment.verdict.is_safe and not committed.is_rest
        is_vertical = committed.kind in ("take_off", "landing")
        answer = Answer(request)
        if request.state in (HOLDING, TRACKING, BRAKING) and not is_urgent and not is_vertical:
            answer = self._advance(request, current)
        elif request.state is FAILED and committed.branch and current.is_safe:
            answer = Answer.offering(request, evasion.with_backup(belief, committed, committed.branch, True))
        # What is flown until the switch is judged too, so that the log shows it if it is unsafe.
        rows = np.array([commitment.row(tick) for tick in range(request.tick, request.switch + 1)])
        until = check(commitment.motion._replace(rows=rows), config, belief, request.tick - request.switch)
        is_safe = current.is_safe and bool(until.is_good[:-1].all())
        return answer._replace(is_safe=is_safe, options=answer.options + evasions)

    def _catch_up(self, request: Request) -> Motion:
        """Act on what has changed since the last request, and return what is left of the committed motion."""
        belief, config, commitment, goal = self._belief, self._config, request.commitment, request.goal
        last, self._last = self._last or request._replace(state=HOLDING, origin=None), request
        committed = commitment.motion.after(request.switch - commitment.first)
        begins, is_new_goal = request.origin is not last.origin, goal is not last.goal
        rested_s = (request.switch - commitment.first - len(commitment.motion.rows)) / TICK_HZ
        has_waited = last.state in (IDLE, FAILED) and rested_s > config.memory_s
        end = committed.rows[-1, :3]
        if last.origin is None and math.dist(end, request.first_place) < (config.start_clear or 0):
            belief.assume_clear(request.first_place, max(config.start_clear or 0, config.radius))
        elif begins or (is_new_goal and has_waited):  # something may have been put overhead meanwhile
            belief.depart(end)
        moved = math.dist(goal.targets[-1], last.goal.targets[-1])
        if begins or is_new_goal:
            self._router.set_targets(goal.targets[request.passed :])
            is_same_pad = (
                self._approach and self._approach.lands and last.goal.land == goal.land and moved < CELL_M
            )
            self._approach = self._approach if is_same_pad else None
        elif request.passed > last.passed:
            self._router.pass_targets(request.passed - last.passed)
        is_retried = is_new_goal and self._recovery.has_given_up
        if is_retried or moved > config.place_radius or request.passed > last.passed:
            self._recovery = Recovery(belief, self._router)  # a goal that only creeps keeps its count
        belief.centre_on(committed.rows[0, :3], request.t)
        return committed if commitment.goal is goal else committed._replace(passes=())

    def _from_the_ground(self, request: Request) -> Answer | None:
        """Return the answer for a vehicle that has landed or started on a floor, and otherwise None."""
        belief, commitment = self._belief, request.commitment
        has_landed = commitment.motion.kind == "landing"
        floor = belief.ground if has_landed else None if commitment.before else ground.floor_in_view(belief)
        if floor is None:
            return None
        if request.state is not HOLDING:
            return Answer(request)
        climb = ground.take_off(belief, floor)
        if climb and climb.static.min() >= -self._config.tolerance:
            # If only a dynamic obstacle makes it unsafe, the vehicle waits for that to pass.
            return Answer.offering(request, climb if climb.is_safe else None)
        why = "there is no room to take off: it needs twice the clearance above the floor"
        return self._recovery.give_up(request, "no_way", why) if has_landed else None

    def _advance(self, request: Request, current: Verdict) -> Answer:
        """Make progress towards the goal: update the route, optimise along it, and recover if that fails."""
        belief, router, recovery, committed = self._belief, self._router, self._recovery, current.motion
        is_abandoned = request.commitment.goal is not request.goal and not committed.is_rest
        may_keep = current.is_safe and not is_abandoned
        if self._is_over_the_pad(request) and committed.is_rest and current.is_safe:
            return self._land(request)
        if watching := recovery.watch(request):
            return watching
        if may_keep and recovery.has_stalled(request.t):
            return recovery.stuck(request) if committed.is_rest else Answer(request)
        swept = belief.movers.swept(belief.start, math.hypot(*committed.rows[0, 3:6]), router.targets[:1])
        queries = router.searcher.queries
        route = router.route(committed.rows[: max(leading(current.is_good), 1)], swept, request.t)
        if failure := recovery.count_viewpoints(request):
            return failure
        look_at, found, off_route, is_facing = None, None, 0.0, True
        if route:
            look_at, is_near = (
                self._look_at(route),
                route.observed * SPACING_M < 2 * self._config.place_radius,
            )
            is_facing, is_blind = self._faces(look_at), is_near and route.observed < len(route.points)
            if committed.is_rest and may_keep and is_blind and not self._faces(look_at, 2.5):
                # Turn first, since creeping on would only leave less observed space to accelerate in.
                return Answer(request, look_at=look_at)
            if not may_keep or self._is_due(request, committed, router.searcher.queries - queries):
                found = self._optimize(request, route, committed, may_keep, swept)
            off_route = np.linalg.norm(route.points - committed.rows[-1, :3], axis=1).min()
        if not found and committed.is_rest:
            self._accept_near_goal(request)
            return recovery.blocked(request, route, bool(swept) or not is_facing)._replace(look_at=look_at)
        is_off_route = is_abandoned or off_route > self._config.place_radius
        if not found and is_off_route and current.is_safe and committed.branch:
            found = evasion.with_backup(belief, committed, committed.branch, soonest=True)
        return Answer.offering(request, found)._replace(look_at=look_at)

    def _optimize(
        self, request: Request, route: Route, committed: Motion, may_keep: bool, swept: Shapes
    ) -> Verdict | None:
        self._changes_followed, self._optimized_t = self._router.changes, request.t
        with self._monitor.timing("optimize"):
            found, self._failed = local.next_trajectory(
                self._belief, self._optimizer, route, committed, may_keep, request.margin, swept, self._failed
            )
        lands = self._approach and (self._approach.lands or request.goal.land)
        if found and lands:  # only the landing reaches the goal
            passes = found.motion.passes[: len(self._router.targets) - 1]
            return found._replace(motion=found.motion._replace(passes=passes))
        return found

    def _accept_near_goal(self, request: Request) -> None:
        """Take the present position for the goal, if it is within `goal_shift` of it.

        What lies just above or below a goal cannot be seen from beside it, so the vehicle may get no nearer.
        """
        start, goal = self._belief.start, request.goal
        is_last = (
            len(self._router.targets) == 1 and not goal.land and not (self._approach and self._approach.lands)
        )
        if is_last and math.dist(start, goal.targets[-1]) <= self._config.goal_shift:
            self._approach = ground.Approach(start)

    def _is_due(self, request: Request, committed: Motion, queries: int) -> bool:
        """Return whether to look for a better trajectory than the present safe one.

        After a search of many `queries`, that waits for the next replan if it can, so that this answer is not
        late.
        """
        config, router = self._config, self._router
        is_final = not committed.is_rest and math.dist(committed.rows[-1, :3], router.targets[-1]) < 1e-6
        is_old = request.t - self._optimized_t >= (config.renew_s - 1e-6) / (2 if self._failed else 1)
        is_ending = committed.branch < config.braking_lead_s * TICK_HZ
        if queries > LARGE_QUERIES and not is_ending:
            return False
        return self._changes_followed != router.changes or (not is_final and (is_old or is_ending))

    def _look_at(self, route: Route) -> Array:
        """Return the route's first unknown or stale point to face, but none that is very near or far."""
        config, leg = self._config, route.legs[0]
        far = round(max(2 * config.place_radius, config.look_ahead_s * config.v_max) / SPACING_M)
        known = min(route.observed, leading(~self._belief.is_stale(leg[: far + 1])))
        return leg[min(max(known, round(3 * config.clearance / SPACING_M)), far, len(leg) - 1)]

    def _faces(self, point: Array, times: float = 1.0) -> bool:
        return self._belief.fov.faces(point - self._belief.start, times * self._config.facing_rad)

    def _is_over_the_pad(self, request: Request) -> bool:
        """Return whether the vehicle is where its landing begins.

        This also moves the router's last target to the present approach point of the goal.
        """
        router, goal = self._router, request.goal
        self._approach = approach = ground.approach_for(
            self._belief, goal.targets[-1], goal.land, self._approach
        )
        if not np.array_equal(approach.point, router.targets[-1]):
            router.move_goal(approach.point)
        is_there = len(router.targets) == 1 and math.dist(self._belief.start, approach.point) < 1e-4
        return is_there and (approach.lands or bool(goal.land)) and not router.has_viewpoint

    def _land(self, request: Request) -> Answer:
        belief, goal = self._belief, request.goal
        if self._approach and self._approach.lands:
            descent = ground.landing(belief, -math.inf if goal.land else goal.targets[-1][2])
            if descent.static.min() >= -self._config.tolerance:
                # If only a dynamic obstacle makes it unsafe, the vehicle waits for that to pass.
                return Answer.offering(request, descent if descent.is_safe else None)
        if self._router.reinspect(belief.start) is not None:
            return Answer(request)
        why = "no level surface with free space above it has been seen under the goal"
        return self._recovery.give_up(request, "goal_blocked", why)
