"""The two built-in explorers. They share frontiers and viewpoints, and differ only in which comes first."""

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.jit import inner, kernel
from simharness.core.mission import Waypoint
from simharness.exploration.grid import OccupancyGrid
from simharness.exploration.viewpoints import Viewpoints, turning_s, viewpoints

LEAST_GAIN = 5e-4  # of the bounds' volume
LEAST_GAIN_CELLS = 16
MOST_STOPS = 40  # of a tour: those that show most for the time that it takes to get there
NEAR_S = 3.0  # is added to that time, so that a scrap at hand does not outrank a room
STOP_S = 0.5  # lost at each stop


class Nearest:
    """Goes to look at the frontier cluster that is nearest through free space.

    Args:
        least_gain: A view that would show less unknown space, in m³, is not worth flying to. By default it
            is a two-thousandth of the bounds.
    """

    def __init__(self, least_gain: float | None = None) -> None:
        self._least_gain = None if least_gain is None else as_positive(least_gain, "least_gain")

    def choose(self, grid: OccupancyGrid, position: Array, yaw: float) -> Waypoint | None:
        """Where to go and look, for a vehicle at a (3,) position and a yaw in radians. None ends the task."""
        usual = max(LEAST_GAIN * np.ptp(grid.bounds, axis=0).prod(), LEAST_GAIN_CELLS * grid.resolution**3)
        views = viewpoints(grid, position, yaw, self._least_gain or usual)
        return self._first(grid, views) if len(views.gains) else None

    def _first(self, grid: OccupancyGrid, views: Viewpoints) -> Waypoint:
        return views.waypoint(int(views.frontier_seconds.argmin()))


class Tour(Nearest):
    """Orders the viewpoints as an open, asymmetric travelling-salesman tour, and goes to the first.

    It follows FUEL (Zhou et al., 2021), whose costs are times of flight and of turning.

    Args:
        least_gain: As for `Nearest`.
        urgency: The tour minimises its duration plus this many times the mean time at which unknown volume
            comes into view. FUEL's own tour is 0, which clears up small corners before it opens large rooms.
    """

    def __init__(self, least_gain: float | None = None, urgency: float = 3.0) -> None:
        super().__init__(least_gain)
        self._urgency = as_positive(urgency, "urgency", or_zero=True)

    def _first(self, grid: OccupancyGrid, views: Viewpoints) -> Waypoint:
        views = views.taken(np.argsort((views.seconds + NEAR_S) / views.gains)[:MOST_STOPS])
        places, yaws = views.positions, views.yaws
        between = grid.travel_between_s(places) + turning_s(
            grid, places[:, None], yaws[:, None], places, yaws
        )
        weights = self._urgency * views.gains / views.gains.sum()
        return views.waypoint(int(shortest_tour(views.seconds + STOP_S, between + STOP_S, weights)[0]))


@kernel
def shortest_tour(first: Array, between: Array, weights: Array) -> Array:
    """An order of N stops, by nearest neighbour and then by moving single stops and reversing runs.

    It minimises the time of the whole tour, plus each stop's time of arrival times its weight.

    Args:
        first: The (N,) times from the start.
        between: The (N, N) times from one stop to another.
        weights: (N,).
    """
    count = len(first)
    order, trial = np.arange(count), np.arange(count)
    for i in range(count):
        times = between[order[i - 1]] if i else first
        for j in range(i + 1, count):
            if times[order[j]] < times[order[i]]:
                order[i], order[j] = order[j], order[i]
    best, is_better = _cost(order, first, between, weights), True
    while is_better:
        is_better = False
        for i in range(count):
            for j in range(i + 1, count):
                for move in range(3):
                    for k in range(count):
                        shifted = i + (k - i + (1 if move else j - i)) % (j - i + 1)
                        trial[k] = order[k if not i <= k <= j else i + j - k if move == 2 else shifted]
                    cost = _cost(trial, first, between, weights)
                    if cost < best - 1e-9:
                        order, trial, best, is_better = trial, order, cost, True
    return order


@inner
def _cost(order: Array, first: Array, between: Array, weights: Array) -> float:
    time = weighted = 0.0
    for n in range(len(order)):
        time += between[order[n - 1], order[n]] if n else first[order[0]]
        weighted += weights[order[n]] * time
    return time + weighted
