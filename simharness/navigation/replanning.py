"""One replan: check what is committed, look for something better, and failing that for a way out."""

import math
from collections.abc import Hashable

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.navigation import evasion, ground, local
from simharness.navigation.belief import Belief
from simharness.navigation.config import CELL_M
from simharness.navigation.monitor import Monitor
from simharness.navigation.motion import TICK_HZ, Motion, leading
from simharness.navigation.route import SPACING_M, Route, Router
from simharness.navigation.safety import Verdict, check
from simharness.navigation.states import BRAKING, FAILED, HOLDING, TRACKING, Answer, Failure, Option, Request
from simharness.planners import Planner
from simharness.trajectory import Optimizer


class Replanner:
    """The worker's half of a Navigator. One thread at a time may use it."""

    def __init__(self, belief: Belief, planner: Planner, optimizer: Optimizer, monitor: Monitor) -> None:
        self._belief, self._config, self._optimizer, self._monitor = belief, belief.config, optimizer, monitor
        self._router = Router(belief, planner, monitor)
        self._last: Request | None = None
        self._aim: ground.Aim | None = None
        self._changes_followed = self._viewpoints_counted = self._detours = 0
        self._attempts = 0.0
        self._attempted_at: list[Array] = []
        self._has_given_up = self._was_futile = False
        self._optimized_t = -math.inf
        self._place: tuple[Array, float] | None = None  # where the vehicle has been since when
        self._watched: tuple[Array, float] | None = None  # an obstacle to look at again, and until when

    def integrate(self, scan: Scan, sensor: Hashable, t: float) -> None:
        """Take in the frame that a sensor took at `t` seconds."""
        with self._monitor.timing("frame"):
            self._belief.integrate(scan, sensor, t)

    def answer(self, request: Request) -> Answer:
        """What could be flown from the request's switch. Every option has been through the safety check."""
        with self._monitor.timing("replan"):
            if not self._belief.fov.newest:
                return Answer(request)
            committed = self._catch_up(request)
            if committed.is_rest and (standing := self._from_the_ground(request)):
                return standing
            current = check(committed, self._config, self._belief)
            evasions: tuple[Option, ...] = ()
            if not current.is_safe:
                with self._monitor.timing("evade"):
                    evasions = evasion.ways_out(self._belief, current, request)
            answer = Answer(request)
            if evasions and request.commitment.verdict.is_safe and not committed.is_rest:
                pass  # the way out does not wait for a search, which may take long
            elif request.state in (HOLDING, TRACKING, BRAKING) and committed.kind not in (
                "take_off",
                "landing",
            ):
                answer = self._advance(request, current)
            elif request.state is FAILED and committed.branch and current.is_safe:
                answer = _offer(request, evasion.with_backup(self._belief, committed, committed.branch, True))
            # What is flown until the switch can no longer be changed, but it counts.
            rows = np.array(
                [request.commitment.row(tick) for tick in range(request.tick, request.switch + 1)]
            )
            flying = request.commitment.motion._replace(rows=rows)
            until = check(flying, self._config, self._belief, request.tick - request.switch)
            return answer._replace(
                is_safe=current.is_safe and bool(until.is_good[:-1].all()), options=answer.options + evasions
            )

    def _catch_up(self, request: Request) -> Motion:
        """Act on what has changed since the last request, and return what is left of the committed motion."""
        belief, config, commitment = self._belief, self._config, request.commitment
        last, self._last = self._last, request
        committed = commitment.motion.after(request.switch - commitment.first)
        begins = last is None or request.origin is not last.origin
        is_new_goal = last is None or request.goal is not last.goal
        rested_s = (request.switch - commitment.first - len(commitment.motion.rows)) / TICK_HZ
        has_waited = (
            last is not None and last.state not in (HOLDING, request.state) and rested_s > config.memory_s
        )
        end = committed.rows[-1, :3]
        if last is None and config.start_clear and math.dist(end, request.first_place) < config.start_clear:
            belief.assume_clear(request.first_place, max(config.start_clear, config.radius))
        elif begins or (is_new_goal and has_waited):  # something may have been put overhead meanwhile
            belief.depart(end)
        if last is None or begins or is_new_goal:
            goal, earlier = request.goal.targets[-1], last.goal.targets[-1] if last else np.full(3, np.inf)
            if self._has_given_up or math.dist(goal, earlier) > config.place_radius:
                self._attempted_at, self._place, self._watched, self._has_given_up = [], None, None, False
            self._router.set_targets(request.goal.targets[request.passed :])
            is_same_pad = (
                last is not None and last.goal.land == request.goal.land and math.dist(goal, earlier) < CELL_M
            )
            self._aim = self._aim if self._aim and self._aim.lands and is_same_pad else None
        elif request.passed > last.passed:
            self._router.pass_targets(request.passed - last.passed)
            self._attempted_at, self._place = [], None
        belief.centre_on(committed.rows[0, :3], request.t)
        return committed if commitment.goal is request.goal else committed._replace(passes=())

    def _from_the_ground(self, request: Request) -> Answer | None:
        """The answer if the vehicle has landed, or has not moved yet and stands on a floor."""
        belief, commitment = self._belief, request.commitment
        has_landed = commitment.motion.kind == "landing"
        floor = belief.ground if has_landed else None if commitment.before else ground.floor_in_view(belief)
        if floor is None:
            return None
        if request.state is not HOLDING:
            return Answer(request)
        climb = ground.take_off(belief, floor)
        if climb and climb.static.min() >= -self._config.tolerance:
            return _offer(request, climb if climb.is_safe else None)  # a moving obstacle will pass
        why = "there is no room to take off: it needs twice the clearance above the floor"
        return Answer(request, failure=self._failure("no_way", why)) if has_landed else None

    def _advance(self, request: Request, current: Verdict) -> Answer:
        """Towards the goal."""
        belief, config, router, committed = self._belief, self._config, self._router, current.motion
        is_abandoned = request.commitment.goal is not request.goal and not committed.is_rest
        may_keep = current.is_safe and not is_abandoned
        if self._is_over_the_pad(request) and committed.is_rest and current.is_safe:
            return self._land(request)
        if self._watched and not router.has_viewpoint:
            return self._watch(request, self._watched)
        if may_keep and self._is_lingering(request.t):
            return self._stuck(request) if committed.is_rest else Answer(request)
        speed = math.hypot(*committed.rows[0, 3:6])
        swept = belief.movers.swept(belief.start, speed, router.targets[:1])
        route = router.route(committed.rows[: max(leading(current.is_good), 1)], swept, request.t)
        if router.viewpoints > self._viewpoints_counted:
            self._viewpoints_counted, self._place = router.viewpoints, None
            if self._is_out_of_attempts(0.5):
                return Answer(request, failure=self._explained())
        look_at, found = route and self._look_at(route), None
        if route and look_at is not None:
            is_blind = route.observed < min(len(route.points), 2 * config.place_radius / SPACING_M)
            if committed.is_rest and may_keep and is_blind and not self._faces(look_at, 2.5):
                return Answer(request, look_at=look_at)  # creeping on would only leave less room to start in
            if not may_keep or self._is_due(request, committed):
                self._changes_followed, self._optimized_t = router.changes, request.t
                with self._monitor.timing("optimize"):
                    found = local.onward(
                        belief, self._optimizer, route, committed, may_keep, request.margin, swept
                    )
                self._was_futile = not found
            if found and self._aim and (self._aim.lands or request.goal.land):  # the landing reaches the goal
                passes = found.motion.passes[: len(router.targets) - 1]
                found = found._replace(motion=found.motion._replace(passes=passes))
        if not found and committed.is_rest:
            return self._at_rest(request, route, bool(swept))._replace(look_at=look_at)
        off_route = np.linalg.norm(route.points - committed.rows[-1, :3], axis=1).min() if route else 0.0
        if (
            not found
            and current.is_safe
            and committed.branch
            and (is_abandoned or off_route > config.place_radius)
        ):
            found = evasion.with_backup(belief, committed, committed.branch, soonest=True)
        return _offer(request, found)._replace(look_at=look_at)

    def _is_due(self, request: Request, committed: Motion) -> bool:
        """Whether to look for a better trajectory than a safe one."""
        config, router = self._config, self._router
        is_final = not committed.is_rest and math.dist(committed.rows[-1, :3], router.targets[-1]) < 1e-6
        is_old = request.t - self._optimized_t >= (config.renew_s - 1e-6) / (1 + self._was_futile)
        is_ending = committed.branch < config.braking_lead_s * TICK_HZ
        return self._changes_followed != router.changes or (not is_final and (is_old or is_ending))

    def _look_at(self, route: Route) -> Array:
        """The first point of the route that is unknown or stale, neither very near nor very far."""
        config, leg = self._config, route.legs[0]
        far = round(max(2 * config.place_radius, config.look_ahead_s * config.v_max) / SPACING_M)
        known = min(route.observed, leading(~self._belief.is_stale(leg[: far + 1])))
        return leg[min(max(known, round(3 * config.clearance / SPACING_M)), far, len(leg) - 1)]

    def _faces(self, point: Array, times: float = 1.0) -> bool:
        return self._belief.fov.faces(point - self._belief.start, times * self._config.facing_rad)

    def _is_over_the_pad(self, request: Request) -> bool:
        """Also keeps the router's last target where the goal can be flown to."""
        router, goal = self._router, request.goal
        self._aim = aim = ground.aim_for(self._belief, goal.targets[-1], goal.land, self._aim)
        if not np.array_equal(aim.point, router.targets[-1]):
            router.move_goal(aim.point)
        is_there = len(router.targets) == 1 and math.dist(self._belief.start, aim.point) < 1e-4
        return is_there and (aim.lands or bool(goal.land)) and not router.has_viewpoint

    def _land(self, request: Request) -> Answer:
        belief, goal = self._belief, request.goal
        if self._aim and self._aim.lands:
            descent = ground.landing(belief, -math.inf if goal.land else goal.targets[-1][2])
            if descent.static.min() >= -self._config.tolerance:
                return _offer(request, descent if descent.is_safe else None)  # a moving obstacle will pass
        if self._router.look_again(belief.start) is not None:
            return Answer(request)
        why = (
            f"no level surface with free space above it has been seen at the goal {_shown(goal.targets[-1])}"
        )
        return Answer(request, failure=self._failure("goal_blocked", why))

    def _at_rest(self, request: Request, route: Route | None, has_movers: bool) -> Answer:
        """With nothing to fly. It is stuck only once it has tried all that needs no yaw scan."""
        belief, config = self._belief, self._config
        if belief.is_cramped and (retreat := evasion.back_off(belief)):
            return _offer(request, retreat)
        if route is None:
            return self._stuck(request)
        if has_movers or not self._faces(self._look_at(route)):
            return Answer(request)
        if route.observed == len(route.points) or self._detours >= 2:
            return self._stuck(request)
        if self._is_out_of_attempts(0.5):
            return Answer(request, failure=self._explained())
        self._router.hide(route.points[route.observed], config.hidden_clearances * config.clearance)
        self._detours += 1
        return Answer(request)

    def _is_lingering(self, t: float) -> bool:
        config, start = self._config, self._belief.start
        if self._place is None or math.dist(self._place[0], start) > 0.9 * config.place_radius:
            self._place, self._detours = (start, t), 0
        patience = config.patience_s * (3 if self._belief.movers else 1)
        turning = math.pi / config.yaw_rate_max
        return t > self._place[1] + max(patience, 2 * turning, 6 * config.place_radius / config.v_max)

    def _stuck(self, request: Request) -> Answer:
        """Look again at what shut the way, or all around; or else give up."""
        belief, config, router = self._belief, self._config, self._router
        if request.state is not HOLDING:
            return Answer(request)
        is_shut, self._place = router.refusal is not None, None
        if self._is_out_of_attempts(2 if is_shut else 1):
            return Answer(request, failure=self._explained())
        is_walled = router.refusal is not None and router.refusal.status == "no_path"
        if is_walled and self._attempts > 2 and (point := router.look_again()) is not None:
            self._watched = point, math.inf
            return Answer(request)
        if not is_shut:
            router.hide(belief.start, config.place_radius)
        router.retry(
            margin=min(max(self._attempts - 1, 0), 3) * config.rest_margin * (not is_shut)
        )  # it may be a squeeze
        return Answer(request, scan_rad=0.0 if belief.fov.is_all_round else math.tau)

    def _watch(self, request: Request, watched: tuple[Array, float]) -> Answer:
        """From its viewpoint, face an obstacle for long enough that a slow mapper would see it gone."""
        point, until = watched
        until = min(until, request.t + math.pi / self._config.yaw_rate_max + self._config.memory_s / 2)
        self._watched, self._place = (point, until) if request.t < until else None, None
        self._router.retry()
        return Answer(request, look_at=point)

    def _is_out_of_attempts(self, cost: float) -> bool:
        """Count one more, unless it is a detour at a new height. Progress or a new area resets the count."""
        config, start, target = self._config, self._belief.start, self._router.targets[0]
        places = np.reshape(self._attempted_at, (-1, 3))
        self._attempted_at.append(start)
        apart, left = (
            np.linalg.norm(places - point, axis=1).min(initial=np.inf) for point in (start, target)
        )
        if apart > self._belief.fov.reach or math.dist(start, target) < left - config.place_radius:
            self._attempts = 0.0
        is_new_height = (
            len(places) and np.abs(start[2] - np.clip(start[2], *np.sort(places[:, 2])[[0, -1]])) > 2 * CELL_M
        )
        self._attempts += 0 if is_new_height and cost < 1 else cost
        return self._attempts > config.attempts_count

    def _explained(self) -> Failure:
        """Whether the way is shut or only cannot be seen, and what would help."""
        belief, config, refusal = self._belief, self._config, self._router.refusal
        if refusal and refusal.status == "goal_blocked":
            return self._failure("goal_blocked", f"{refusal.message}; move the goal")
        if refusal:
            return self._failure(
                "no_way",
                f"the way is shut: the map has no gap of {2 * config.clearance:g} m that leads to the goal. "
                "A smaller clearance or wider bounds may open one",
            )
        lowest, highest = np.degrees(belief.fov.limits)
        return self._failure(
            "no_way",
            "the map leaves a way open, but it cannot be seen to be free. It may be too steep for the "
            f"sensor, which sees from {lowest:+.0f}° to {highest:+.0f}°: tilt it, or add another. Or the "
            "sensor returns nothing there, as from a dark wall or the sky: blank='open' takes that for sky",
        )

    def _failure(self, reason: str, why: str) -> Failure:
        self._has_given_up = True
        return reason, f"stopped at {_shown(self._belief.start)}: {why}"


def _offer(request: Request, verdict: Verdict | None) -> Answer:
    return Answer(request, options=(Option(verdict, request.switch, request.switch),) if verdict else ())


def _shown(point: Array) -> list[float]:
    return list(point.round(2).tolist())
