"""Where an automatic survey goes: a covering tour, with the route's own points spliced in."""

from itertools import pairwise

import numpy as np

from simharness.core.arrays import Array
from simharness.worlds.coverage import TARGETS, Coverage
from simharness.worlds.lattice import Lattice, clearance_along
from simharness.worlds.roadmap import Roadmap
from simharness.worlds.tour import covering_tour
from simharness.worlds.world import World

BUDGET_RANGE_M = 345.0, 2_000.0
M3_PER_M = 40.0  # within that range, the budget grows with the reachable volume
HOP_M = 6.0  # waypoints are about this far apart
CORNER_COSINE = 0.5  # and at every turn sharper than 60°
CROWDING_M = 2.5  # a route point replaces the waypoints this near to it
RUN_UP_M = 2.5, 4.0  # a route point is approached straight and level over this distance, to see all around it
LEVEL_SLOPE = 0.2
BOTH_WAYS_SHARE = 0.4  # a tour within this share of the budget is flown again backwards

_Stop = tuple[int, Array | None]
"""A station, and the route point near it if that is what must be flown through."""


def covering_waypoints(world: World, clearance: float) -> Array:
    """Return the (N, 3) waypoints of a closed survey of a `world`, from its start and back to it.

    They cover the space that is reachable with `clearance` metres. The tour depends on the route only through
    the short detours to its start, via points, goal and visits.
    """
    lattice = Lattice(world.field, world.bounds, clearance)
    home = lattice.node_near(world.start)
    if home is None:  # too tight for the lattice; a planner may still get out
        return np.vstack([world.start, world.via, world.goal, world.start])
    roadmap = Roadmap(lattice, lattice.regions[home])
    targets = lattice.points[np.random.default_rng(0).permutation(roadmap.nodes)[:TARGETS]]
    coverage = Coverage(world.vertices, world.faces, roadmap.points, targets)
    budget = float(np.clip(roadmap.volume / M3_PER_M, *BUDGET_RANGE_M))
    tour = covering_tour(roadmap, coverage, budget)

    stops: list[_Stop] = [(station, None) for station in _thinned(tour, roadmap.points)]
    for point in (world.start, *world.via, world.goal, *world.visits):
        stops = _spliced(stops, (_station_near(point, lattice, roadmap), point), roadmap)
    first = next(i for i, (_, point) in enumerate(stops) if point is world.start)
    waypoints = [world.start]
    for (before, _), (station, point) in pairwise(stops[first:] + stops[: first + 1]):
        if point is None:
            waypoints.append(roadmap.points[station])
        else:
            waypoints += [*_run_up(waypoints[-1], before, point, lattice, roadmap), point]
    if np.linalg.norm(np.diff(waypoints, axis=0), axis=1).sum() <= BOTH_WAYS_SHARE * budget:
        waypoints += waypoints[-2::-1]  # one way leaves a blind patch past each corner
    return np.array(waypoints)


def _station_near(point: Array, lattice: Lattice, roadmap: Roadmap) -> int:
    node = lattice.node_near(point)
    if node is not None and node in roadmap.nodes:
        return int(roadmap.stations[np.searchsorted(roadmap.nodes, node)])
    return int(np.argmin(np.linalg.norm(roadmap.points - point, axis=1)))


def _run_up(before: Array, station: int, point: Array, lattice: Lattice, roadmap: Roadmap) -> list[Array]:
    """A waypoint from which `point` is in plain view, unless it is so from `before`, at `station`."""
    places = np.vstack([before, lattice.points[roadmap.nodes]])
    ranges = np.linalg.norm(places - point, axis=1)
    suitable = (ranges >= RUN_UP_M[0]) & (np.abs(places[:, 2] - point[2]) <= LEVEL_SLOPE * ranges)
    suitable[1:] &= ranges[1:] <= RUN_UP_M[1]
    options = np.flatnonzero(suitable)
    clearance = clearance_along(lattice.field, places[options], np.broadcast_to(point, (len(options), 3)), 12)
    options, clearance = options[clearance >= lattice.clearance], clearance[clearance >= lattice.clearance]
    if not len(options) or options[0] == 0:
        return []
    lengths = roadmap.costs[station, roadmap.stations[options - 1]] + np.linalg.norm(
        places[options] - before, axis=1
    )
    return [places[options[np.argmin(lengths / 2 + ranges[options] - 4 * np.minimum(clearance, 1.0))]]]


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
