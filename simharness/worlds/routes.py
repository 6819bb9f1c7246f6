"""Many routes through one world, each drawn in milliseconds."""

import copy
from contextlib import suppress
from functools import cached_property

import numpy as np

from simharness.core.errors import InputError
from simharness.mappers.truth import Truth
from simharness.worlds.crossings import crossing_movers
from simharness.worlds.difficulty import bounded_field
from simharness.worlds.endpoints import EXTRA_CLEARANCE_M, well_clear
from simharness.worlds.lattice import Lattice
from simharness.worlds.world import World

TRIES = 100


class Routes:
    """Draws starts and goals in a `world`, well clear of obstacles.

    Each is joined to the world's own start by a path with a little more than `clearance` metres. The
    constructor raises InputError if there is no such space around that start.
    """

    def __init__(self, world: World, clearance: float) -> None:
        self._world, self._clearance = world, clearance
        lattice = Lattice(world.field, world.bounds, clearance + EXTRA_CLEARANCE_M)
        if (node := lattice.node_near(world.start)) is None:
            raise InputError(f"randomize: {world.name} has no room to fly around its start")
        joined = np.flatnonzero(lattice.regions == lattice.regions[node])
        self._places = lattice.points[well_clear(lattice, joined)]

    def draw(
        self, rng: np.random.Generator, lengths: tuple[float, float], movers: int, mover_speed: float
    ) -> World:
        """Return the world with a new start and goal, and no via points.

        Args:
            rng: The source of the choice.
            lengths: The least and the most metres between the start and the goal, in a straight line.
            movers: The number of dynamic obstacles to lay out across the new route.
            mover_speed: Their top speed, in m/s.

        Raises:
            InputError: If `TRIES` draws find no such route.
        """
        for _ in range(TRIES):
            start = rng.choice(self._places)
            offsets = self._places - start
            apart = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
            if not len(goals := np.flatnonzero((apart >= lengths[0]) & (apart <= lengths[1]))):
                continue
            world = copy.copy(self._world)  # with its field, and without checking the mesh again
            vars(world).update(
                start=start.copy(), goal=self._places[rng.choice(goals)].copy(), via=np.empty((0, 3))
            )
            if movers:
                seed, drawn = (int(rng.integers(2**63)),), []
                with suppress(InputError):  # this route has no room for them
                    drawn = crossing_movers(world, movers, mover_speed, self._clearance, seed, self._bounded)
                if not drawn:
                    continue
                vars(world)["movers"] = (*world.movers, *drawn)
            return world
        wanted = f"{lengths[0]:g} to {lengths[1]:g} m" + " with room for movers" * bool(movers)
        raise InputError(f"randomize: found no route of {wanted} in {self._world.name}: change route_m")

    @cached_property
    def _bounded(self) -> Truth:
        return bounded_field(self._world)
