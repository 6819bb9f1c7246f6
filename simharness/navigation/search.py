"""Runs the user's planner. One that searches a grid is varied, to trade thoroughness against time."""

from typing import Literal

from simharness.core.arrays import Array
from simharness.navigation.airspace import Airspace
from simharness.navigation.monitor import Monitor
from simharness.planners import Plan, Planner
from simharness.planners.grid_search import GridPlanner

Effort = Literal["coarse", "hasty", "full", "refined"]
"""`coarse` and `hasty` fail quickly, and are for searches that have an alternative."""

HASTY_EXPANSIONS = 15_000
LARGE_QUERIES = 8_000  # about 10 ms
MOST_COARSENING = 3


class Searcher:
    """Where the straight line misleads, as under a ceiling, a search floods all the space that is known.

    Consecutive searches are alike, so after a large one the next `coarse` one is made on a coarser grid.
    """

    def __init__(self, planner: Planner, clearance: float, monitor: Monitor) -> None:
        self._planner, self._clearance, self._monitor = planner, clearance, monitor
        self.is_grid = isinstance(planner, GridPlanner)
        self.coarsening = 1
        self.queries = 0
        """Of all searches so far."""

    def plan(self, effort: Effort, field: Airspace, start: Array, end: Array) -> Plan:
        """A path between two (3,) points."""
        with self._monitor.timing("search"):
            self._monitor.searched(plan := self._varied(effort).plan(field, start, end, self._clearance))
        self.queries += plan.queries
        return plan

    def adapt(self, plan: Plan) -> None:
        """To the search that found the route. Halving a grid takes about four times the queries."""
        step = (plan.queries > LARGE_QUERIES) - (plan.queries < LARGE_QUERIES / 4)
        self.coarsening = min(max(self.coarsening + step, 1), MOST_COARSENING if self.is_grid else 1)

    def _varied(self, effort: Effort) -> Planner:
        if not isinstance(planner := self._planner, GridPlanner):
            return planner
        if effort == "coarse":
            return planner.varied(coarsening=self.coarsening, fine_budget=0)
        if effort == "hasty":
            return planner.varied(fine_budget=HASTY_EXPANSIONS)
        return planner.varied(refinement=2 if effort == "refined" else 1)
