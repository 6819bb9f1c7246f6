"""Picking a start and a goal that are far apart, roomy and joined by free space."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.worlds.lattice import Lattice

ROOM_M = 1.2  # sought between an endpoint and the nearest obstacle
MARGIN_M = 0.8  # sought between an endpoint and the bounds
SPARE_M = 0.15  # the way between them is wider than the clearance by this, if there is such a way
FAR_SHARE = 0.88  # an endpoint is drawn from nodes at least this share of the way to the farthest
MIN_ROUTE_M = 1.5
MIN_INDOOR_ROUTE_M = 4.0
MIN_ACROSS_M, MIN_ACROSS_SHARE = 8.0, 0.1  # of the site
REGIONS_TRIED = 4


def pick_endpoints(
    field: Field,
    bounds: Array,
    clearance: float,
    seed: int,
    given: tuple[Array | None, Array | None] = (None, None),
    anchor: Array | None = None,
) -> tuple[Array, Array] | None:
    """Start and goal, keeping the one that is `given`, if any; None if there is no room for a flight.

    They are reachable from `anchor` if there is one. Otherwise indoor space is preferred to open air.
    """
    known = given[0] if given[0] is not None else given[1]
    for spare in (SPARE_M, 0.0):
        lattice, rng = Lattice(field, bounds, clearance + spare), np.random.default_rng(seed)
        root = known if known is not None else anchor
        node = None if root is None else lattice.node_near(root)
        if node is None and root is not None and spare:
            continue
        # A blocked endpoint reaches nothing. It still gets a partner, so that the task can report it.
        allowed = lattice.distances >= lattice.clearance
        if node is not None:
            allowed &= lattice.regions == lattice.regions[node]
        choices = [] if anchor is not None else _indoor_choices(lattice, allowed)
        for nodes, least, least_across in [*choices, (allowed, MIN_ROUTE_M, 0.0)]:
            if ends := _best_pair(lattice, nodes, least, rng, None if known is None else node):
                first, second = lattice.points[list(ends)].round(3)
                if np.hypot(*(first - second)[:2]) < least_across:
                    continue
                if known is None:
                    return first, second
                return (known, second) if given[0] is not None else (second, known)
    return None


def _indoor_choices(lattice: Lattice, allowed: Array) -> list[tuple[Array, float, float]]:
    """Nodes to try first, each with the least length of a route among them, and the least seen from above.

    A small site that is mostly indoors makes do with a short route. A hollow tower is not the arena.
    """
    indoors = allowed & lattice.enclosed()
    if indoors.sum() > allowed.sum() / 2:
        return [(indoors, MIN_INDOOR_ROUTE_M, 0.0), (indoors, MIN_ROUTE_M, 0.0)]
    width = float(np.hypot(*np.ptp(lattice.bounds, axis=0)[:2]))
    return [(indoors, MIN_INDOOR_ROUTE_M, min(MIN_ACROSS_M, MIN_ACROSS_SHARE * width))]


def comfortable(lattice: Lattice, nodes: Array) -> Array:
    """Those of `nodes` with the room that an endpoint should have, or else the best quarter."""
    comfort = np.minimum(lattice.distances / ROOM_M, lattice.margins() / MARGIN_M)[nodes]
    return nodes[comfort >= min(1.0, np.quantile(comfort, 0.75))]


def _best_pair(
    lattice: Lattice, allowed: Array, least: float, rng: np.random.Generator, first: int | None
) -> tuple[int, int] | None:
    """Two comfortable `allowed` nodes, `least` apart or more, from one of the largest regions.

    A region that is mostly allowed wins over one that only leaks into such space, as open air does.
    """
    sizes = np.bincount(lattice.regions[allowed], minlength=1)
    best, best_merit = None, 0.0
    for label in np.argsort(-sizes, kind="stable")[:REGIONS_TRIED]:
        if sizes[label] <= 0.1 * sizes.max():
            break
        region = lattice.regions == label
        nodes = comfortable(lattice, np.flatnonzero(allowed & region))
        apart, one, other = _far_pair(lattice, nodes, rng, first)
        merit = apart * sizes[label] / region.sum()
        if apart >= least and merit > best_merit:
            best, best_merit = (one, other), merit
    return best


def _far_pair(
    lattice: Lattice, nodes: Array, rng: np.random.Generator, first: int | None
) -> tuple[float, int, int]:
    """How far apart two of `nodes` are, and those two; or `first` and one of them.

    Far means both through free space and in a straight line: the geometric mean of the two.
    """

    def far_from(node: int) -> tuple[float, int]:
        straight = np.linalg.norm(lattice.points[nodes] - lattice.points[node], axis=1)
        apart = np.sqrt(lattice.travel(node)[nodes] * straight)
        chosen = rng.choice(np.flatnonzero(apart >= FAR_SHARE * apart.max()))
        return float(apart[chosen]), int(nodes[chosen])

    if first is None:
        first = far_from(int(rng.choice(nodes)))[1]
    length, second = far_from(first)
    return length, first, second
