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
        choices = [(allowed, MIN_ROUTE_M)]
        if anchor is None:
            choices.insert(0, (allowed & lattice.enclosed(), MIN_INDOOR_ROUTE_M))
        for nodes, least in choices:
            pairs = [
                _far_pair(lattice, region, rng, None if known is None else node)
                for region in _largest_regions(lattice, nodes)
            ]
            length, *ends = max(pairs, default=(0.0, 0, 0))
            if length >= least:
                first, second = lattice.points[ends].round(3)
                if known is None:
                    return first, second
                return (known, second) if given[0] is not None else (second, known)
    return None


def _largest_regions(lattice: Lattice, allowed: Array) -> list[Array]:
    """For each of the largest regions, its `allowed` nodes that are comfortable places to hover."""
    sizes = np.bincount(lattice.regions[allowed], minlength=1)
    comfort = np.minimum(lattice.distances / ROOM_M, lattice.margins() / MARGIN_M)
    regions = []
    for label in np.argsort(-sizes, kind="stable")[:REGIONS_TRIED]:
        if sizes[label] > 0.1 * sizes.max():
            nodes = np.flatnonzero(allowed & (lattice.regions == label))
            regions.append(nodes[comfort[nodes] >= min(1.0, np.quantile(comfort[nodes], 0.75))])
    return regions


def _far_pair(
    lattice: Lattice, nodes: Array, rng: np.random.Generator, first: int | None
) -> tuple[float, int, int]:
    """The length of the way between two of `nodes`, and those two; or between `first` and one of them."""

    def far_from(node: int) -> tuple[float, int]:
        travel = lattice.travel(node)[nodes]
        chosen = rng.choice(np.flatnonzero(travel >= FAR_SHARE * travel.max()))
        return float(travel[chosen]), int(nodes[chosen])

    if first is None:
        first = far_from(int(rng.choice(nodes)))[1]
    length, second = far_from(first)
    return length, first, second
