"""What A* and Bubble* share in Python: their options, the order of grids, and joining start and goal."""

import copy
import itertools
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.planners.base import NoPathError, SpacePlanner, as_count
from simharness.planners.grid_steps import Aim, index_blocks, seed
from simharness.planners.lattice import (
    EXHAUSTED,
    FOUND,
    MAX_NODES,
    MAX_SIDE,
    PAUSED,
    SPARE_BLOCKS,
    SPARE_ENTRIES,
    Lattice,
    chain_to_last,
    new_lattice,
    positions,
    with_room,
)
from simharness.planners.space import Space, as_tuple, is_clear, path_length

TIE_BREAK = 1 + 1e-9  # among equal priorities, nodes nearer the goal go first
COARSE_MARGIN = 0.5  # in resolutions, added to the clearance so that a coarse path is not a squeeze
COARSE_WEIGHT = 1.1  # a coarse path zigzags by several percent, which an exact heuristic would chase
SHORT_NODES = 150  # a coarse path this short is searched again on the fine grid, for gaps that it missed,
DETOUR = 1.05  # if it is this much longer than the straight line,
SECOND_LOOK = 0.1  # for this share of the planner's patience
NO_BUDGET = 1 << 62


class GridPlanner(SpacePlanner):
    """A best-first search over the multiples of `resolution`."""

    octile: ClassVar[bool]
    patience: ClassVar[int]
    """Expansions after which the search checks whether the goal is walled in; NO_BUDGET for never."""

    def __init__(self, resolution: float, weight: float | None, coarsen: int | None, taut: bool) -> None:
        super().__init__(resolution, taut)
        self.weight = None if weight is None else as_positive(weight, "weight", or_zero=True)
        self.coarsen = None if coarsen is None else as_count(coarsen, "coarsen")
        self._fine_budget, self._coarsening, self._encloses = NO_BUDGET, 1, True

    def varied(self, refinement: int = 1, coarsening: int = 1, fine_budget: int = NO_BUDGET) -> "GridPlanner":
        """A copy that finds paths alone, and builds no corridor.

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
        return super().enclose(space, path) if self._encloses else np.empty((0, space.dim + 1))

    @abstractmethod
    def advance(self, space: Space, lattice: Lattice, aim: Aim, budget: int) -> int:
        """Expand nodes until FOUND or EXHAUSTED, or PAUSED when out of room or at `budget` expansions."""

    def search(self, space: Space, start: Array, goal: Array) -> Array:
        check_reach(start, goal, self.resolution)
        coarse = self._search_coarse(space, start, goal)
        if coarse is None:
            return self.finish(space, self._search_fine(space, start, goal))
        if DETOUR * np.linalg.norm(goal - start) < path_length(coarse) < SHORT_NODES * self.resolution:
            fine = Search(self, space, self.resolution, start, goal)
            if fine.run(min(int(SECOND_LOOK * self.patience), self._fine_budget)) == FOUND:
                return min(coarse, self.finish(space, fine.path()), key=path_length)
        return coarse

    def heuristic_weight(self, space: Space) -> float:
        if self.weight is not None:
            return self.weight
        return COARSE_WEIGHT if self._coarse_factor(space) > 1 else 1.0

    def _coarse_factor(self, space: Space) -> int:
        return self.coarsen or (int(space.clearance / self.resolution + 1e-9) if space.dim == 3 else 1)

    def _search_coarse(self, space: Space, start: Array, goal: Array) -> Array | None:
        factor = self._coarsening * self._coarse_factor(space)
        if factor <= 1:
            return None
        roomy = space._replace(clearance=space.clearance + COARSE_MARGIN * self.resolution)
        search = Search(self, space, factor * self.resolution, start, goal, roomy)
        return self.finish(roomy, search.path()) if search.run(NO_BUDGET) == FOUND else None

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
            raise out_of_room()
        if outcome == EXHAUSTED:
            raise NoPathError(f"nothing on the {self.resolution:g} m grid joins the start to the goal")
        return search.path()


def check_reach(start: Array, goal: Array, resolution: float) -> None:
    if np.abs(goal - start).max() / resolution > MAX_SIDE // 2 - 4:
        raise InputError(f"start and goal are over {MAX_SIDE // 2:,} nodes apart: raise the resolution")


def out_of_room() -> NoPathError:
    return NoPathError(f"the search gave up at {MAX_NODES:,} nodes; try a larger resolution")


class LatticeSearch:
    """A lattice with the start's nodes in OPEN, and the aim of a search on it."""

    def __init__(
        self,
        space: Space,
        spacing: float,
        start: Array,
        goal: Array,
        weight: float,
        octile: bool,
        roomy: Space | None = None,
    ) -> None:
        """Start and goal are joined to the lattice in `space`; the rest is searched in `roomy`, if given."""
        self.space, self.ends = roomy or space, (start, goal)
        self.lattice = new_lattice(space, spacing, start)
        self._index_blocks()  # none yet, but this way a small warm-up compiles all that a long search runs
        origin = np.array(self.lattice.origin)
        entries, exits = self._links(space, start), self._links(space, goal)
        self.aim = Aim(as_tuple(goal / spacing - origin), exits, weight * TIE_BREAK, octile)
        if len(exits):
            costs = np.linalg.norm(entries + origin - start / spacing, axis=1)
            seed(self.lattice, self.aim, entries, costs)

    def make_room(self, blocks: int = SPARE_BLOCKS, entries: int = SPARE_ENTRIES) -> bool:
        """For so many more blocks and entries in OPEN. False at the node limit."""
        larger = with_room(self.lattice, blocks, entries)
        if larger is None:
            return False
        previous, self.lattice = self.lattice, larger
        if larger.table is not previous.table:
            self._index_blocks()
        return True

    def _index_blocks(self) -> None:
        index_blocks(self.lattice.table, self.lattice.keys, self.lattice.counts)

    def path(self) -> Array:
        """(N, 3) from the start to the goal, once FOUND."""
        nodes = positions(self.lattice, chain_to_last(self.lattice))
        gaps = np.linalg.norm(nodes[:, None] - np.array(self.ends), axis=2).min(axis=1)
        return np.vstack([self.ends[0], nodes[gaps > 1e-6 * self.lattice.spacing], self.ends[1]])

    def _links(self, space: Space, point: Array) -> Array:
        """(K, 3) nodes in sight of a point: the one it is on, else those of its cell, else the next ring."""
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
    """A planner's search on one lattice, which can be paused and taken up again."""

    def __init__(
        self,
        planner: GridPlanner,
        space: Space,
        spacing: float,
        start: Array,
        goal: Array,
        roomy: Space | None = None,
    ) -> None:
        super().__init__(space, spacing, start, goal, planner.heuristic_weight(space), planner.octile, roomy)
        self.planner = planner

    def run(self, budget: int) -> int:
        """Search until FOUND or EXHAUSTED, or PAUSED at `budget` expansions in all or at the node limit."""
        while True:
            outcome = self.planner.advance(self.space, self.lattice, self.aim, budget)
            if outcome != PAUSED or self.lattice.counts[0]["expanded"] >= budget or not self.make_room():
                return outcome
