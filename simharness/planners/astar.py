"""A* on the grid: 26 neighbours (8 in 2D), no corner cutting, the octile heuristic."""

from simharness.core.jit import kernel
from simharness.planners.grid_search import GridPlanner
from simharness.planners.grid_steps import Aim, exit_within, step_to_neighbours
from simharness.planners.lattice import (
    EXHAUSTED,
    FOUND,
    PAUSED,
    Lattice,
    cell_of,
    close_best,
    has_room,
    position,
    slack_of,
)
from simharness.planners.space import Space, whole


class AStar(GridPlanner):
    """With its defaults, the shortest path along the grid. `BubbleStar` explains the options."""

    octile = True
    patience = 1_000_000

    def __init__(
        self,
        resolution: float = 0.1,
        weight: float | None = None,
        coarsen: int | None = 1,
        taut: bool = False,
    ) -> None:
        super().__init__(resolution, weight, coarsen, taut)

    def advance(self, space: Space, lattice: Lattice, aim: Aim, budget: int) -> int:
        return _advance(space, lattice, aim, budget)


class AStarMatched(AStar):
    """A* with the defaults of `BubbleStar`: the same coarse grid, weight and tautening."""

    def __init__(
        self,
        resolution: float = 0.1,
        weight: float | None = None,
        coarsen: int | None = None,
        taut: bool = True,
    ) -> None:
        super().__init__(resolution, weight, coarsen, taut)


@kernel
def _advance(space: Space, lattice: Lattice, aim: Aim, budget: int) -> int:
    while has_room(lattice) and lattice.counts[0].expanded < budget:
        node = close_best(lattice.heap, lattice.marks, lattice.counts)
        if node < 0:
            return EXHAUSTED
        x, y, z = cell_of(lattice, node)
        if exit_within(aim, x, y, z, whole(0)) >= 0:
            return FOUND
        if slack_of(space, lattice.nodes, node, position(lattice, x, y, z)) >= 0:
            step_to_neighbours(space, lattice, aim, node)
    return PAUSED
