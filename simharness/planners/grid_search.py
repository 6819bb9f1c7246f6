"""What A* and Bubble* share in Python: their options, the order of grids, and joining start and goal."""

import copy
import itertools
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.planners.base import NoPathError, SpacePlanner, as_count
from simharness.planners.grid_steps import Target, index_blocks, seed
from simharness.planners.lattice import (
    EXHAUSTED,
    EXPANSION_BLOCKS,
    EXPANSION_ENTRIES,
    FOUND,
    MAX_NODES,
    MAX_SIDE,
    PAUSED,
    Lattice,
    chain_to_last,
    new_lattice,
    positions,
    with_capacity,
)
from simharness.planners.space import Space, as_tuple, is_clear, path_length

TIE_BREAK = 1 + 1e-9  # among equal priorities, nodes nearer the goal go first
COARSE_MARGIN = 0.5  # in resolutions, added to the clearance so that a coarse path keeps a margin
COARSE_WEIGHT = 1.1  # a coarse path zigzags by several percent, which an exact heuristic would chase
# A coarse path may have missed a gap. If it is under SHORT_NODES long, and over DETOUR times the straight
# line, the fine grid is searched too, for FINE_RETRY_SHARE of the planner's patience.
SHORT_NODES = 150
DETOUR = 1.05
FINE_RETRY_SHARE = 0.1
NO_BUDGET = 1 << 62


class GridPlanner(SpacePlanner):
    """A best-first search over a grid, which may try a coarser grid first.

    Args:
        resolution: The grid's spacing, in metres. Nodes lie on its multiples.
        weight: The factor on the heuristic. None is 1.1 if a coarse grid is tried, and else 1.
        coarsen: How many times coarser a grid to try first. None derives it from the clearance, in 3D only.
        taut: Whether to shortcut the path afterwards.
    """

    octile: ClassVar[bool]
    """Whether the heuristic is the octile distance, and not the Euclidean one."""
    patience: ClassVar[int]
    """Expansions after which the search checks whether the goal is walled in; NO_BUDGET for never."""

    def __init__(self, resolution: float, weight: float | None, coarsen: int | None, taut: bool) -> None:
        super().__init__(resolution, taut)
        self.weight = None if weight is None else as_positive(weight, "weight", or_zero=True)
        self.coarsen = None if coarsen is None else as_count(coarsen, "coarsen")
        self._fine_budget, self._coarsening, self._encloses = NO_BUDGET, 1, True

    def varied(self, refinement: int = 1, coarsening: int = 1, fine_budget: int = NO_BUDGET) -> "GridPlanner":
        """Return a copy of this planner that only finds paths, and builds no corridor.

        Args:
            refinement: How many times finer its grid is.
            coarsening: How many times coarser the grid is that it tries first.
            fine_budget: The expansions on the fine grid after which it gives up.
        """
        planner = copy.copy(self)
        planner.resolution, planner._encloses = self.resolution / refinement, False
        planner._fine_budget, planner._coarsening = fine_budget, coarsening
        return planner

    def enclose(self, space: Space, path: Array) -> Array:
        """Return the corridor in `space` around `path`. A copy from `varied` returns an empty one."""
        return super().enclose(space, path) if self._encloses else np.empty((0, space.dim + 1))

    @abstractmethod
    def advance(self, space: Space, lattice: Lattice, target: Target, budget: int) -> int:
        """Expand nodes.

        Args:
            space: The free space.
            lattice: The search's nodes, which are changed in place.
            target: The goal and the heuristic.
            budget: The total number of expansions at which to pause.

        Returns:
            FOUND, EXHAUSTED, or PAUSED if the budget is spent or the lattice must be enlarged.
        """

    def search(self, space: Space, start: Array, goal: Array) -> Array:
        """Return an (N, 3) path in `space` from `start` to `goal`: on the coarse grid if any, else the fine.

        Only the fine grid can show that there is no path, which raises NoPathError.
        """
        check_reach(start, goal, self.resolution)
        coarse = self._search_coarse(space, start, goal)
        if coarse is None:
            return self.finish(space, self._search_fine(space, start, goal))
        if DETOUR * np.linalg.norm(goal - start) < path_length(coarse) < SHORT_NODES * self.resolution:
            fine = Search(self, space, self.resolution, start, goal)
            if fine.run(min(int(FINE_RETRY_SHARE * self.patience), self._fine_budget)) == FOUND:
                return min(coarse, self.finish(space, fine.path()), key=path_length)
        return coarse

    def heuristic_weight(self, space: Space) -> float:
        """Return the factor on the heuristic for a search in `space`."""
        if self.weight is not None:
            return self.weight
        return COARSE_WEIGHT if self._coarse_factor(space) > 1 else 1.0

    def _coarse_factor(self, space: Space) -> int:
        return self.coarsen or (int(space.clearance / self.resolution + 1e-9) if space.dim == 3 else 1)

    def _search_coarse(self, space: Space, start: Array, goal: Array) -> Array | None:
        factor = self._coarsening * self._coarse_factor(space)
        if factor <= 1:
            return None
        inflated = space._replace(clearance=space.clearance + COARSE_MARGIN * self.resolution)
        search = Search(self, space, factor * self.resolution, start, goal, inflated)
        return self.finish(inflated, search.path()) if search.run(NO_BUDGET) == FOUND else None

    def _search_fine(self, space: Space, start: Array, goal: Array) -> Array:
        search = Search(self, space, self.resolution, start, goal)
        outcome = search.run(min(self.patience, self._fine_budget))
        if outcome == PAUSED and self._fine_budget < NO_BUDGET:
            raise NoPathError(f"none was found in {self._fine_budget:,} expansions")
        if outcome == PAUSED and self.patience < NO_BUDGET:
            if Search(self, space, self.resolution, goal, start).run(self.patience // 4) == EXHAUSTED:
                raise NoPathError("the goal is walled in")
            outcome = search.run(NO_BUDGET)
        if outcome == PAUSED:
            raise node_limit_error()
        if outcome == EXHAUSTED:
            raise NoPathError(f"nothing on the {self.resolution:g} m grid joins the start to the goal")
        return search.path()


def check_reach(start: Array, goal: Array, resolution: float) -> None:
    """Raise InputError if `start` and `goal` are too far apart for one lattice of this `resolution`."""
    if np.abs(goal - start).max() / resolution > MAX_SIDE // 2 - 4:
        raise InputError(f"start and goal are over {MAX_SIDE // 2:,} nodes apart: raise the resolution")


def node_limit_error() -> NoPathError:
    """Return the error for a search that has reached `MAX_NODES`."""
    return NoPathError(f"the search gave up at {MAX_NODES:,} nodes; try a larger resolution")


class LatticeSearch:
    """The state of one search: a lattice with the start's nodes in OPEN, and its target.

    Args:
        space: The free space in which the start and goal are joined to the lattice.
        spacing: The lattice's spacing, in metres.
        start: The (3,) start, in metres.
        goal: The (3,) goal.
        weight: The factor on the heuristic.
        octile: Whether the heuristic is the octile distance, and not the Euclidean one.
        inflated: A space with a larger clearance in which to search the lattice itself. None uses `space`.
    """

    def __init__(
        self,
        space: Space,
        spacing: float,
        start: Array,
        goal: Array,
        weight: float,
        octile: bool,
        inflated: Space | None = None,
    ) -> None:
        self.space, self.ends = inflated or space, (start, goal)
        self.lattice = new_lattice(space, spacing, start)
        self._index_blocks()  # none yet, but a small warm-up then compiles all that a long search runs
        origin = np.array(self.lattice.origin)
        entries, exits = self._links(space, start), self._links(space, goal)
        self.target = Target(as_tuple(goal / spacing - origin), exits, weight * TIE_BREAK, octile)
        if len(exits):
            costs = np.linalg.norm(entries + origin - start / spacing, axis=1)
            seed(self.lattice, self.target, entries, costs)

    def reserve(self, blocks: int = EXPANSION_BLOCKS, entries: int = EXPANSION_ENTRIES) -> bool:
        """Make space for so many more `blocks` and `entries` in OPEN. Return False at the node limit."""
        larger = with_capacity(self.lattice, blocks, entries)
        if larger is None:
            return False
        previous, self.lattice = self.lattice, larger
        if larger.table is not previous.table:
            self._index_blocks()
        return True

    def _index_blocks(self) -> None:
        index_blocks(self.lattice.table, self.lattice.keys, self.lattice.counts)

    def path(self) -> Array:
        """Return the (N, 3) path from the start to the goal, once the search has ended with FOUND."""
        nodes = positions(self.lattice, chain_to_last(self.lattice))
        gaps = np.linalg.norm(nodes[:, None] - np.array(self.ends), axis=2).min(axis=1)
        return np.vstack([self.ends[0], nodes[gaps > 1e-6 * self.lattice.spacing], self.ends[1]])

    def _links(self, space: Space, point: Array) -> Array:
        """Return the (K, 3) nodes that a free segment joins to a point.

        It tries the node that the point is on, then the corners of its cell, then the next ring of nodes.
        """
        spacing, origin = self.lattice.spacing, np.array(self.lattice.origin)
        at = point / spacing - origin
        rings = [(np.floor(at), range(2)), (np.floor(at), range(-1, 3))]
        if np.abs(at - np.round(at)).max() < 1e-6:
            rings.insert(0, (np.round(at), range(1)))
        for corner, steps in rings:
            cells = corner + list(itertools.product(steps, steps, steps if space.dim == 3 else [0]))
            cells = cells[((cells >= 0) & (cells < self.lattice.size)).all(axis=1)]
            nodes = [as_tuple(node) for node in (cells + origin) * spacing]
            usable = [
                is_clear(space, as_tuple(point), node)
                and (space is self.space or is_clear(self.space, node, node))
                for node in nodes
            ]
            if any(usable):
                return cells[usable].astype(np.int64)
        return np.empty((0, 3), np.int64)


class Search(LatticeSearch):
    """A planner's search on one lattice, which can be paused and resumed.

    `planner` expands the nodes. `space`, `spacing`, `start`, `goal` and `inflated` are as for
    `LatticeSearch`.
    """

    def __init__(
        self,
        planner: GridPlanner,
        space: Space,
        spacing: float,
        start: Array,
        goal: Array,
        inflated: Space | None = None,
    ) -> None:
        super().__init__(
            space, spacing, start, goal, planner.heuristic_weight(space), planner.octile, inflated
        )
        self.planner = planner

    def run(self, budget: int) -> int:
        """Search until FOUND or EXHAUSTED, or PAUSED at `budget` expansions in all or at the node limit."""
        while True:
            outcome = self.planner.advance(self.space, self.lattice, self.target, budget)
            if outcome != PAUSED or self.lattice.counts[0]["expanded"] >= budget or not self.reserve():
                return outcome
