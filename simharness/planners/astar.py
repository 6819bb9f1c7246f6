"""A* on the grid: 26 neighbours (8 in 2D), no corner cutting, the octile heuristic."""

from simharness.core.jit import int64, kernel
from simharness.planners.grid_search import GridPlanner
from simharness.planners.grid_steps import Target, exit_within, step_to_neighbours
from simharness.planners.lattice import (
    EXHAUSTED,
    FOUND,
    PAUSED,
    Lattice,
    cell_of,
    close_best,
    has_capacity,
    position,
    slack_of,
)
from simharness.planners.space import Space


class AStar(GridPlanner):
    """A* on a grid, with 26 neighbours (8 in 2D), no corner cutting and the octile heuristic.

    With its defaults, it finds the shortest path along the grid.

    Args:
        resolution: The spacing of the grid, and the scale of collision checks, in metres.
        weight: The factor on the heuristic. More than 1 is greedier, and may give a longer path. None is 1.1
            if a coarse grid is tried, and else 1.
        coarsen: How many times coarser a grid to try first. 1 searches only the fine grid. None is the
            clearance divided by the resolution, rounded down, in 3D, and 1 in 2D.
        taut: Whether to shortcut the path afterwards, which pulls it tight around the obstacles.
    """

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

    def advance(self, space: Space, lattice: Lattice, target: Target, budget: int) -> int:
        """Run A* in `space` on `lattice` towards `target`, within `budget`. See `GridPlanner.advance`."""
        return _advance(space, lattice, target, budget)


class AStarMatched(AStar):
    """A* with the defaults of Bubble*: the same coarse grid, heuristic weight and path shortcutting.

    These help A* as much as they help Bubble*, so this is the planner to compare `bubblestar` with.

    Args:
        resolution: The spacing of the grid, and the scale of collision checks, in metres.
        weight: The factor on the heuristic. More than 1 is greedier, and may give a longer path. None is 1.1
            if a coarse grid is tried, and else 1.
        coarsen: How many times coarser a grid to try first. 1 searches only the fine grid. None is the
            clearance divided by the resolution, rounded down, in 3D, and 1 in 2D.
        taut: Whether to shortcut the path afterwards, which pulls it tight around the obstacles.
    """

    def __init__(
        self,
        resolution: float = 0.1,
        weight: float | None = None,
        coarsen: int | None = None,
        taut: bool = True,
    ) -> None:
        super().__init__(resolution, weight, coarsen, taut)


@kernel
def _advance(space: Space, lattice: Lattice, target: Target, budget: int) -> int:
    while has_capacity(lattice) and lattice.counts[0].expanded < budget:
        node = close_best(lattice.heap, lattice.marks, lattice.counts)
        if node < 0:
            return EXHAUSTED
        x, y, z = cell_of(lattice, node)
        if exit_within(target, x, y, z, int64(0)) >= 0:
            return FOUND
        if slack_of(space, lattice.nodes, node, position(lattice, x, y, z)) >= 0:
            step_to_neighbours(space, lattice, target, node)
    return PAUSED
