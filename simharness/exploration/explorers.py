"""The two built-in explorers. They find the same frontiers and viewpoints, and differ only in their order."""

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.jit import inner, kernel
from simharness.core.mission import Waypoint
from simharness.exploration.grid import OccupancyGrid
from simharness.exploration.viewpoints import Viewpoints, turning_s, viewpoints

LEAST_GAIN = 5e-4  # the default of `least_gain`, as a share of the bounds' volume
LEAST_GAIN_CELLS = 16
MOST_STOPS = 40  # a tour keeps this many viewpoints: those with the most gain for their travel time
NEAR_S = 3.0  # added to that time, so that a small gain nearby does not outrank a whole room
STOP_S = 0.5  # the time lost at each stop


class Nearest:
    """Flies to the viewpoint of the frontier cluster that is nearest through free space.

    Args:
        least_gain: A view that would show less unknown volume than this, in m³, is not worth a flight. When
            no other view is left, the exploration is complete. By default it is 1/2000 of the bounds' volume,
            and at least 16 cells of the grid.
    """

    def __init__(self, least_gain: float | None = None) -> None:
        self._least_gain = None if least_gain is None else as_positive(least_gain, "least_gain")

    def choose(self, grid: OccupancyGrid, position: Array, yaw: float) -> Waypoint | None:
        """Choose the next viewpoint.

        Args:
            grid: What is known, with travel times measured from the vehicle.
            position: The vehicle's estimated position, (3,) in metres.
            yaw: Its heading, in radians.

        Returns:
            Where to go and which way to face, or None if nothing is left that is worth seeing.
        """
        usual = max(LEAST_GAIN * np.ptp(grid.bounds, axis=0).prod(), LEAST_GAIN_CELLS * grid.resolution**3)
        views = viewpoints(grid, position, yaw, self._least_gain or usual)
        return self._first(grid, views) if len(views.gains) else None

    def _first(self, grid: OccupancyGrid, views: Viewpoints) -> Waypoint:
        return views.waypoint(int(views.frontier_seconds.argmin()))


class Tour(Nearest):
    """Orders the viewpoints as an open, asymmetric travelling-salesman tour, and flies to the first.

    It follows FUEL (Zhou et al., 2021), whose costs are the times of flight and of turning.

    Args:
        least_gain: A view that would show less unknown volume than this, in m³, is not worth a flight. When
            no other view is left, the exploration is complete. By default it is 1/2000 of the bounds' volume,
            and at least 16 cells of the grid.
        urgency: A weight without unit. The tour minimises its duration plus this many times the mean time at
            which unknown volume comes into view. FUEL's own cost is 0, which clears up small corners before
            it opens large rooms.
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
    """Order N stops by the nearest-neighbour heuristic, and improve that by relocation and 2-opt moves.

    The cost is the duration of the whole tour, plus each stop's time of arrival times its weight.

    Args:
        first: The time from the start to each stop, (N,).
        between: The time from each stop to each other, (N, N).
        weights: The weight of each stop, (N,).

    Returns:
        The indices of the stops in the order of the tour, (N,). The order is a local optimum.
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
