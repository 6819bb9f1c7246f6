"""Picks a start and a goal that are far apart, well clear of obstacles and joined by free space."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.worlds.lattice import Lattice

ENDPOINT_CLEARANCE_M = 1.2  # sought between an endpoint and the nearest obstacle
MARGIN_M = 0.8  # sought between an endpoint and the bounds
EXTRA_CLEARANCE_M = 0.15  # the path between them has this much more clearance, if there is such a path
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
    """Pick whichever of a start and a goal are missing.

    Args:
        field: The true distance field.
        bounds: The flight bounds, (2, 3).
        clearance: The clearance of the path that must join them, in metres.
        seed: The seed of the choice.
        given: The start and the goal, (3,) each, with None for one that is to be picked.
        anchor: A point from which they must be reachable. Without one, indoor space is preferred to open air.

    Returns:
        The start and the goal, or None if there is no space for a flight.
    """
    known = given[0] if given[0] is not None else given[1]
    for extra in (EXTRA_CLEARANCE_M, 0.0):
        lattice, rng = Lattice(field, bounds, clearance + extra), np.random.default_rng(seed)
        root = known if known is not None else anchor
        node = None if root is None else lattice.node_near(root)
        if node is None and root is not None and extra:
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
    """Return masks of nodes to try first, each with the least length of a route and its least horizontal
    span.

    A small site that is mostly indoors may have a short route. The least span keeps a route from being picked
    inside a hollow tower of a large outdoor site.
    """
    indoors = allowed & lattice.enclosed()
    if indoors.sum() > allowed.sum() / 2:
        return [(indoors, MIN_INDOOR_ROUTE_M, 0.0), (indoors, MIN_ROUTE_M, 0.0)]
    width = float(np.hypot(*np.ptp(lattice.bounds, axis=0)[:2]))
    return [(indoors, MIN_INDOOR_ROUTE_M, min(MIN_ACROSS_M, MIN_ACROSS_SHARE * width))]


def well_clear(lattice: Lattice, nodes: Array) -> Array:
    """Return the `nodes` of a `lattice` that are far enough from obstacles and bounds to be endpoints.

    If fewer than a quarter are, it returns the best quarter.
    """
    openness = np.minimum(lattice.distances / ENDPOINT_CLEARANCE_M, lattice.margins() / MARGIN_M)[nodes]
    return nodes[openness >= min(1.0, np.quantile(openness, 0.75))]


def _best_pair(
    lattice: Lattice, allowed: Array, least: float, rng: np.random.Generator, first: int | None
) -> tuple[int, int] | None:
    """Return two `allowed` nodes that are well clear and `least` apart or more, from one of the largest
    regions.

    A region that is mostly allowed wins over one that only leaks into such space, as open air does.
    """
    sizes = np.bincount(lattice.regions[allowed], minlength=1)
    best, best_merit = None, 0.0
    for label in np.argsort(-sizes, kind="stable")[:REGIONS_TRIED]:
        if sizes[label] <= 0.1 * sizes.max():
            break
        region = lattice.regions == label
        nodes = well_clear(lattice, np.flatnonzero(allowed & region))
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
