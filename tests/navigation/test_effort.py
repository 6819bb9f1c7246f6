"""A replan's work is bounded, so that its answer is not late."""

import numpy as np
from navigation_scenes import Flight, Log, camera

from simharness import InfeasibleError, trajectory
from simharness.core.grid_field import GridField
from simharness.navigation.belief import Belief
from simharness.navigation.config import Config
from simharness.navigation.monitor import Monitor
from simharness.navigation.route import Router
from simharness.planners.bubblestar import BubbleStar


class Searches(Monitor):
    def __init__(self):
        self.plans = []

    def searched(self, plan):
        self.plans.append(plan)


def routes_to_the_floor_above(hole_cells, speeds):
    """The searches made for each, in a hall of 24 × 16 m whose one way up is a hole in a far corner."""
    occupied = np.zeros((240, 160, 60), bool)
    occupied[:, :, 29:31] = True
    occupied[210 : 210 + hole_cells, 130 : 130 + hole_cells] = False
    field, log, start = GridField(occupied, 0.1), Searches(), np.array([3.0, 3.0, 1.5])
    belief = Belief(Config(bounds=field.bounds, unknown="free"), field, None, log)
    belief.centre_on(start, 0.0)
    router, searches = Router(belief, BubbleStar(), log), []
    for t, speed in enumerate(speeds):
        router.set_targets([np.array([3.0, 3.0, 4.5])])
        log.plans = []
        assert router.route(np.array([[*start, speed, *np.zeros(8)]]), [], t)
        searches.append(log.plans)
    return searches


def length(plan):
    return np.linalg.norm(np.diff(plan.path, axis=0), axis=1).sum()


def test_after_a_large_search_the_next_is_coarser_but_only_in_flight():
    (first,), _, (coarse,), (at_rest,) = routes_to_the_floor_above(28, [2, 2, 2, 0])
    assert coarse.queries < min(first.queries, at_rest.queries) / 4
    assert length(coarse) < 1.05 * length(first)


def test_a_gap_that_the_coarse_search_misses_is_still_found():
    *_, (coarse, full) = routes_to_the_floor_above(10, [0, 0, 0.1])
    assert (coarse.status, full.status) == ("no_path", "success")


def test_in_flight_a_replan_lets_the_optimiser_fail_once_and_the_vehicle_still_stops():
    class Failing:
        minco, is_broken, calls = trajectory.create("minco"), False, []

        def optimize(self, *arguments, **options):
            if self.is_broken:
                self.calls.append((flight.t, flight.speed))
                raise InfeasibleError("broken")
            return self.minco.optimize(*arguments, **options)

    optimizer, bounds = Failing(), [[0, -3, 0.4], [30, 3, 2.6]]
    flight = Flight(camera(()), goal=[29, 0, 1.5], bounds=bounds, optimizer=optimizer, monitor=Log())
    flight.speed_up(3.5)
    optimizer.is_broken = True
    flight.coast(3)
    times = [t for t, speed in optimizer.calls if speed > 1]
    assert len(times) == len(set(times)) > 3 and flight.speed == 0
