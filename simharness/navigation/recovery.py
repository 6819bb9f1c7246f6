"""Recovery behaviours: what a vehicle with no trajectory to fly tries next, and when it gives up."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation import evasion
from simharness.navigation.belief import Belief
from simharness.navigation.config import CELL_M
from simharness.navigation.route import Route, Router
from simharness.navigation.states import HOLDING, Answer, Request

DETOUR, SCAN, NO_ROUTE = 0.5, 1.0, 2.0  # how much each kind of attempt counts towards `attempts_count`
DETOURS_PER_PLACE = 2


class Recovery:
    """The recovery behaviours for one target, with a count of the attempts that have been made.

    The methods that take a request answer one whose committed trajectory is at rest.

    Args:
        belief: What is known.
        router: The keeper of the route, which is told what to avoid and when to search again.

    Attributes:
        has_given_up: Whether the target has been given up.
    """

    def __init__(self, belief: Belief, router: Router) -> None:
        self._belief, self._config, self._router = belief, belief.config, router
        self._attempts, self._attempted_at = 0.0, np.empty((0, 3))
        self._detours, self._viewpoints = 0, router.viewpoints
        self._place: tuple[Array, float] | None = None  # where the vehicle has stayed, and since when
        self._watched: tuple[Array, float] | None = None  # an obstacle to look at again, and until when
        self.has_given_up = False

    def has_stalled(self, t: float) -> bool:
        """Return whether at `t` seconds the vehicle has been in one place for too long, moving or not."""
        config, start = self._config, self._belief.start
        if self._place is None or math.dist(self._place[0], start) > 0.9 * config.place_radius:
            self._place, self._detours = (start, t), 0
        patience = config.patience_s * (3 if self._belief.movers else 1)
        slowest = max(math.tau / config.yaw_rate_max, 6 * config.place_radius / config.v_max)
        return t > self._place[1] + max(patience, slowest)

    def watch(self, request: Request) -> Answer | None:
        """At the viewpoint of an obstacle, answer `request` by facing it. Otherwise return None.

        The vehicle faces it for long enough that even a slow mapper would notice if it had gone.
        """
        if self._watched is None or self._router.has_viewpoint:
            return None
        point, until = self._watched
        until = min(until, request.t + math.pi / self._config.yaw_rate_max + self._config.memory_s / 2)
        self._watched, self._place = (point, until) if request.t < until else None, None
        self._router.retry()
        return Answer(request, look_at=point)

    def count_viewpoints(self, request: Request) -> Answer | None:
        """Count any viewpoint that the router has just chosen as an attempt.

        Returns a failure in answer to `request` if that was one attempt too many, and otherwise None.
        """
        if self._router.viewpoints == self._viewpoints:
            return None
        self._viewpoints, self._place = self._router.viewpoints, None
        return self._attempt(request, DETOUR)

    def blocked(self, request: Request, route: Route | None, is_waiting: bool) -> Answer:
        """Answer a request for which no trajectory was found, trying first what needs no yaw scan.

        In order, the vehicle backs away from what is too near, waits, or takes a detour round the unknown
        space ahead. If none of those applies, it is `stuck`.

        Args:
            request: The request to answer.
            route: The route, or None if there is none.
            is_waiting: Whether the vehicle is still turning to face the route, or letting a dynamic obstacle
                pass.
        """
        belief, config = self._belief, self._config
        if belief.lacks_margin and (retreat := evasion.back_off(belief)):
            return Answer.offering(request, retreat)
        if route and is_waiting:
            return Answer(request)
        if not route or route.observed == len(route.points) or self._detours >= DETOURS_PER_PLACE:
            return self.stuck(request)
        if failure := self._attempt(request, DETOUR):
            return failure
        self._router.avoid_unknown(route.points[route.observed], config.hidden_clearances * config.clearance)
        self._detours += 1
        return Answer(request)

    def stuck(self, request: Request) -> Answer:
        """Answer `request` with a yaw scan, or give up if there have been too many attempts.

        If searches keep finding no route, the vehicle goes to observe again what blocked the earlier ones.
        """
        belief, config, router = self._belief, self._config, self._router
        if request.state is not HOLDING:
            return Answer(request)
        failed_plan, self._place = router.failed_plan, None
        if failure := self._attempt(request, NO_ROUTE if failed_plan else SCAN):
            return failure
        may_have_opened = failed_plan and failed_plan.status == "no_path" and self._attempts > NO_ROUTE
        if may_have_opened and (point := router.reinspect()) is not None:
            self._watched = point, math.inf
            return Answer(request)
        if failed_plan:
            router.retry()
        else:  # the route is hidden from here, or else too tight for a corridor
            router.avoid_unknown(belief.start, config.place_radius)
            router.retry(margin=min(max(self._attempts - SCAN, 0), 3) * config.rest_margin)
        return Answer(request, scan_rad=0.0 if belief.fov.is_all_round else math.tau)

    def give_up(self, request: Request, reason: str, why: str) -> Answer:
        """Answer `request` with a failure: a `reason` as `Navigator` reports it, and `why` in a sentence."""
        self.has_given_up = True
        return Answer(request, failure=(reason, f"stopped at {self._belief.start.round(2).tolist()}: {why}"))

    def _attempt(self, request: Request, cost: float) -> Answer | None:
        """Count an attempt, and give up if it is one too many. Progress or a new area resets the count."""
        config, start, target = self._config, self._belief.start, self._router.targets[0]
        places, self._attempted_at = self._attempted_at, np.vstack([self._attempted_at, start])
        apart, left = (np.linalg.norm(places - one, axis=1).min(initial=np.inf) for one in (start, target))
        if apart > self._belief.fov.reach or math.dist(start, target) < left - config.place_radius:
            self._attempts = 0.0
        rises = start[2] - places[:, 2]
        is_climbing = len(rises) > 0 and max(rises.min(), -rises.max()) > 2 * CELL_M
        self._attempts += 0 if is_climbing and cost == DETOUR else cost  # a zigzag may need many legs
        return self.give_up(request, *self._cause()) if self._attempts > config.attempts_count else None

    def _cause(self) -> tuple[str, str]:
        """Return a reason, and a message that says whether the route is blocked or unseen, and what would
        help.
        """
        failed_plan, (lowest, highest) = self._router.failed_plan, np.degrees(self._belief.fov.limits)
        if failed_plan and failed_plan.status == "goal_blocked":
            return "goal_blocked", f"{failed_plan.message}; move the goal"
        if failed_plan:
            return "no_way", (
                f"the way is shut: the map has no gap of {2 * self._config.clearance:g} m that leads to the "
                "goal. A smaller clearance or wider bounds may open one"
            )
        return "no_way", (
            "the map leaves a way open, but it cannot be seen to be free. It may be too steep for the "
            f"sensor, which sees from {lowest:+.0f}° to {highest:+.0f}°: tilt it, or add another. Or the "
            "sensor returns nothing there, as from a dark wall or the sky: blank='open' takes that for sky"
        )
