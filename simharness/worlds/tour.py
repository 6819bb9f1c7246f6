"""A closed tour of the roadmap that sees as much as a budget of flight allows, by simulated annealing."""

import math
import random
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simharness.worlds.coverage import Coverage
from simharness.worlds.roadmap import Roadmap

STEPS = 24_000
TEMPERATURE_M = 3.0, 0.2  # first and last, in metres of flight
REVERSAL_M = 9.0  # stopping to turn around takes as long as flying this far
WORTHWHILE_M3_PER_M = 0.6  # flight that reveals less is left out even within the budget
PRICE_STEP = 1.001


class _Hop(NamedTuple):
    """The shortest path from one station of the tour to the next."""

    views: int
    metres: float
    first_yaw: float
    last_yaw: float


def covering_tour(roadmap: Roadmap, coverage: Coverage, budget_m: float) -> list[int]:
    """Return a closed tour of the `roadmap` that scores well on `coverage` within `budget_m` metres of
    flight.

    The result lists every station passed, in order, and the last leads back to the first. In the search, a
    metre of flight has a price in coverage, which rises while the tour is over budget and falls otherwise.
    """
    search = _Search(roadmap, coverage)
    price = least_price = WORTHWHILE_M3_PER_M / roadmap.volume
    tour = best = [int(np.argmin(roadmap.costs.sum(axis=1)))]
    score = metres = best_value = 0.0
    for temperature in np.geomspace(*TEMPERATURE_M, min(STEPS, 60 * len(roadmap.points))).tolist():
        trial = search.changed(tour)
        trial_score, trial_metres = search.rated(trial)
        gain_m = (trial_score - score) / price - (trial_metres - metres)
        if gain_m > -temperature * search.random.expovariate(1.0):
            tour, score, metres = trial, trial_score, trial_metres
            if metres <= budget_m and score - least_price * metres > best_value:
                best, best_value = tour, score - least_price * metres
        price = price * PRICE_STEP if metres > budget_m else max(price / PRICE_STEP, least_price)
    return [station for hop in pairwise([*best, best[0]]) for station in roadmap.walk(*hop)[:-1]] or best


class _Search:
    """Proposes tours and rates them."""

    def __init__(self, roadmap: Roadmap, coverage: Coverage) -> None:
        self.roadmap, self.coverage = roadmap, coverage
        self.random = random.Random(0)
        self._places = roadmap.points.tolist()
        self._neighbours = np.argsort(roadmap.costs, axis=1, kind="stable")[:, :20].tolist()
        self._hop = lru_cache(maxsize=8192)(self._measure_hop)

    def changed(self, tour: list[int]) -> list[int]:
        """Return `tour` with one station moved, dropped or added, or with one section reversed (2-opt)."""
        index, move, costs = self.random.randrange(len(tour)), self.random.random(), self.roadmap.costs
        tour = tour[index:] + tour[:index]
        if move < 0.4:
            return [self.random.choice(self._neighbours[tour[0]]), *tour[1:]]
        if move < 0.55 and len(tour) > 2:
            return tour[1:]
        tails, heads = np.array(tour), np.array(tour[1:] + tour[:1])
        if move < 0.75 and len(tour) > 3:
            added = costs[tails[0], tails[2:]] + costs[heads[0], heads[2:]] - costs[tails[2:], heads[2:]]
            end = 3 + self.random.choice(np.argsort(added, kind="stable")[:4].tolist())
            return [tour[0], *reversed(tour[1:end]), *tour[end:]]
        station = self.random.randrange(len(costs))
        end = 1 + int(np.argmin(costs[station, tails] + costs[station, heads] - costs[tails, heads]))
        return [*tour[:end], station, *tour[end:]]

    def rated(self, tour: list[int]) -> tuple[float, float]:
        """The coverage score, and the metres of flight with turns counted in."""
        hops = [self._hop(first, last) for first, last in pairwise([*tour, tour[0]]) if first != last]
        views, metres = 0, 0.0
        for hop, following in pairwise(hops + hops[:1]):
            views |= hop.views
            metres += hop.metres + _turn_cost(following.first_yaw - hop.last_yaw)
        return self.coverage.score(views), metres

    def _measure_hop(self, first: int, last: int) -> _Hop:
        views, metres, yaws = 0, 0.0, []
        for tail, head in pairwise(self.roadmap.walk(first, last)):
            a, b = self._places[tail], self._places[head]
            yaws.append(math.atan2(b[1] - a[1], b[0] - a[0]))
            views |= self.coverage.view(tail, yaws[-1]) | self.coverage.view(head, yaws[-1])
            metres += math.dist(a, b)
        metres += sum(_turn_cost(after - before) for before, after in pairwise(yaws))
        return _Hop(views, metres, yaws[0], yaws[-1])


def _turn_cost(angle: float) -> float:
    """Return the cost of a turn in metres of flight, which is next to nothing for a gentle one."""
    return REVERSAL_M * math.sin(angle / 2) ** 4
