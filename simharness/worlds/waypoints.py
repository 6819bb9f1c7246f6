"""Where an automatic survey goes: a covering tour, with the route's own points spliced in."""

import numpy as np

from simharness.core.arrays import Array
from simharness.worlds.coverage import TARGETS, Coverage
from simharness.worlds.lattice import Lattice
from simharness.worlds.roadmap import Roadmap
from simharness.worlds.tour import covering_tour
from simharness.worlds.world import World

BUDGET_RANGE_M = 380.0, 2_000.0
M3_PER_M = 40.0  # within that range, the budget grows with the reachable volume
HOP_M = 6.0  # waypoints are about this far apart
CORNER_COSINE = 0.5  # and at every turn sharper than 60°
CROWDING_M = 2.5  # a route point replaces the waypoints this near to it


def covering_waypoints(world: World, clearance: float) -> Array:
    """(N, 3) points of a closed tour, `world.start` being the first and the last.

    The tour depends on the route only through the short detours to its start, via points and goal.
    """
    lattice = Lattice(world.field, world.bounds, clearance)
    home = lattice.node_near(world.start)
    if home is None:  # too tight for the lattice; a planner may still get out
        return np.vstack([world.start, world.via, world.goal, world.start])
    roadmap = Roadmap(lattice, lattice.regions[home])
    targets = lattice.points[np.random.default_rng(0).permutation(roadmap.nodes)[:TARGETS]]
    coverage = Coverage(world.vertices, world.faces, roadmap.points, targets)
    tour = covering_tour(roadmap, coverage, float(np.clip(roadmap.volume / M3_PER_M, *BUDGET_RANGE_M)))

    stops: list[_Stop] = [(station, None) for station in _thinned(tour, roadmap.points)]
    for point in (world.start, *world.via, world.goal):
        node = lattice.node_near(point)
        if node is not None and lattice.regions[node] == lattice.regions[home]:
            station = roadmap.station_of(node)
        else:
            station = int(np.argmin(np.linalg.norm(roadmap.points - point, axis=1)))
        stops = _spliced(stops, (station, point), roadmap)
    first = next(i for i, (_, point) in enumerate(stops) if point is world.start)
    stops = stops[first:] + stops[: first + 1]
    return np.array([roadmap.points[station] if point is None else point for station, point in stops])


_Stop = tuple[int, Array | None]
"""A station, and the route point near it if that is what must be flown through."""


def _thinned(tour: list[int], places: Array) -> list[int]:
    """The stations that give the tour its shape; between them the flight is free to be smooth."""
    kept, flown = [tour[0]], 0.0
    for before, station, after in zip(tour, tour[1:], tour[2:] + tour[:1], strict=False):
        arrival, departure = places[station] - places[before], places[after] - places[station]
        flown += float(np.linalg.norm(arrival))
        sharp = arrival @ departure < CORNER_COSINE * np.linalg.norm(arrival) * np.linalg.norm(departure)
        if sharp or flown + np.linalg.norm(departure) / 2 >= HOP_M:
            kept, flown = [*kept, station], 0.0
    return kept


def _spliced(stops: list[_Stop], new: _Stop, roadmap: Roadmap) -> list[_Stop]:
    """`stops` with `new` where it lengthens the tour least."""
    tails = np.array([station for station, _ in stops])
    heads, costs = np.roll(tails, -1), roadmap.costs
    end = 1 + int(np.argmin(costs[new[0], tails] + costs[new[0], heads] - costs[tails, heads]))
    others = stops[end:] + stops[:end]
    for side in (0, -1):
        if len(others) > 2 and others[side][1] is None and costs[new[0], others[side][0]] < CROWDING_M:
            del others[side]
    return [new, *others]
