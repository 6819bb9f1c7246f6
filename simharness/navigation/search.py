"""Runs the chosen planner, varying a grid planner's resolution and budget to trade completeness for time."""

from typing import Literal

from simharness.core.arrays import Array
from simharness.navigation.airspace import Airspace
from simharness.navigation.monitor import Monitor
from simharness.planners import Plan, Planner
from simharness.planners.grid_search import GridPlanner

Effort = Literal["coarse", "hasty", "full", "refined"]
"""How thorough a grid planner's search is.

`coarse` tries only a coarser grid and `hasty` has a budget of expansions. Both fail quickly, and are for
searches that have an alternative. `full` is the planner as configured, and `refined` halves its cells.
"""

HASTY_EXPANSIONS = 15_000
LARGE_QUERIES = 8_000  # a search with more distance queries, about 10 ms of them, is large
MOST_COARSENING = 3


class Searcher:
    """Runs searches, and adapts the coarse grid to how large they have lately been.

    Where the straight-line heuristic misleads, as under a ceiling, a search floods all the known space.
    Consecutive searches are alike, so after a large one the next `coarse` one is made on a coarser grid.

    Args:
        planner: The planner to run.
        clearance: The distance that its paths keep, in metres.
        monitor: Times and records each search.

    Attributes:
        is_grid: Whether the planner searches a grid. If not, every effort is the same.
        coarsening: How many times larger the cells of the next `coarse` search are.
    """

    def __init__(self, planner: Planner, clearance: float, monitor: Monitor) -> None:
        self._planner, self._clearance, self._monitor = planner, clearance, monitor
        self.is_grid = isinstance(planner, GridPlanner)
        self.coarsening = 1
        self.queries = 0
        """The number of distance queries that all the searches so far have made."""

    def plan(self, effort: Effort, field: Airspace, start: Array, end: Array) -> Plan:
        """Search for a path, and return the planner's result.

        Args:
            effort: How thorough to be.
            field: The distance field to search in.
            start: Where the path begins, (3,) in metres.
            end: Where it ends, (3,) in metres.
        """
        with self._monitor.timing("search"):
            self._monitor.searched(plan := self._varied(effort).plan(field, start, end, self._clearance))
        self.queries += plan.queries
        return plan

    def adapt(self, plan: Plan) -> None:
        """Adjust `coarsening` to the size of `plan`, the search that found the route.

        Halving a grid's cells takes about four times the queries.
        """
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
