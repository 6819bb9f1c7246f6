"""The space that a vehicle can reach, as a graph on a coarse lattice."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from simharness.core.arrays import Array
from simharness.core.field import Field

USUAL_NODES = 120_000
MAX_NODES = 1_000_000
SPACING_RANGE_M = 0.12, 0.5  # exceeded only where `MAX_NODES` demands it


class Lattice:
    """Nodes that fill a box, each joined to its six neighbours wherever the edge provably keeps a clearance.

    Args:
        field: The distance field.
        bounds: The box, (2, 3) in metres.
        clearance: The clearance of the edges, in metres.
    """

    def __init__(self, field: Field, bounds: Array, clearance: float) -> None:
        self.field, self.bounds, self.clearance = field, bounds, clearance
        self.shape = _shape(bounds[1] - bounds[0])
        self.steps = (bounds[1] - bounds[0]) / self.shape
        self.points = bounds[0] + (np.indices(self.shape).reshape(3, -1).T + 0.5) * self.steps
        self.distances = field.distance(self.points)
        self._unsigned = np.abs(self.distances).reshape(self.shape)
        self._ease_off_obstacles()
        self.graph = self._graph()
        self.regions = connected_components(self.graph, directed=False)[1]
        """Per node, a label shared by all that it can reach."""

    def _ease_off_obstacles(self) -> None:
        """Move nodes that are only just blocked into the clear, to find doorways narrower than a step."""
        shortfall = np.hypot(self.clearance + 0.01, self.steps.max() / 2) - self.distances
        tight = np.flatnonzero((shortfall > 0) & (shortfall < self.steps.max() / 2) & (self.distances > 0))
        moved = self.points[tight] + self.field.gradient(self.points[tight]) * shortfall[tight, None]
        moved = np.clip(moved, *self.bounds)
        distances = self.field.distance(moved)
        better = distances > self.distances[tight]
        self.points[tight[better]], self.distances[tight[better]] = moved[better], distances[better]

    def _graph(self) -> csr_array:
        index = np.arange(len(self.points), dtype=np.int32).reshape(self.shape)
        edges = []
        for axis, step in enumerate(self.steps):
            tails, heads = np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()
            gaps = np.linalg.norm(self.points[tails] - self.points[heads], axis=1)
            safe = clearance_between(self.distances[tails], self.distances[heads], gaps) >= self.clearance
            edges.append((np.full(safe.sum(), step), tails[safe], heads[safe]))
        lengths, tails, heads = map(np.concatenate, zip(*edges, strict=True))
        return coo_array((lengths, (tails, heads)), shape=(index.size, index.size)).tocsr()

    def travel(self, node: int) -> Array:
        """Return the metres along the lattice from `node` to every node, or infinity where
        there is no path.
        """
        return dijkstra(self.graph, directed=False, indices=node)

    def node_near(self, point: Array) -> int | None:
        """A free node close to `point` with nothing in between, in the largest region that has one."""
        gaps = np.linalg.norm(self.points - point, axis=1)
        near = np.flatnonzero((gaps < 1 + 2 * self.steps.max()) & (self.distances >= self.clearance))
        near = near[np.argsort(gaps[near], kind="stable")[:200]]
        needed = 0.9 * min(self.clearance, float(self.field.distance(point)[0]))
        starts = np.broadcast_to(point, (len(near), 3))
        near = near[clearance_along(self.field, starts, self.points[near], 24) > max(needed, 0.0)]
        return int(near[np.argmax(np.bincount(self.regions)[self.regions[near]])]) if len(near) else None

    def enclosed(self) -> Array:
        """Per node, whether it is indoors: surfaces lie on all four sides, or above, below and on two."""
        sides = []
        for axis, step in enumerate(self.steps):
            touching = self._unsigned <= 0.55 * step  # any surface across this row passes so near to a node
            sides.append(np.logical_or.accumulate(touching, axis).ravel())
            sides.append(np.flip(np.logical_or.accumulate(np.flip(touching, axis), axis), axis).ravel())
        walls = np.sum(sides[:4], axis=0)
        return (walls == 4) | ((walls >= 2) & sides[4] & sides[5])

    def margins(self) -> Array:
        """Per node, the distance to the nearest face of the bounds."""
        return np.minimum(self.points - self.bounds[0], self.bounds[1] - self.points).min(axis=1)


def clearance_between(first: Array, second: Array, length: float | Array) -> Array:
    """Return a lower bound on the clearance along a segment of some `length`.

    `first` and `second` are the distances at its ends. The bound is the radius of the circle in which the two
    free balls there intersect.
    """
    along = np.clip((length**2 + first**2 - second**2) / np.maximum(2 * length, 1e-12), 0, length)
    return np.minimum(np.sqrt(np.maximum(first**2 - along**2, 0)), np.minimum(first, second))


def clearance_along(field: Field, starts: Array, ends: Array, pieces: int) -> Array:
    """Return a lower bound on the clearance in a `field` along each segment, (N,) in metres.

    The segments run from `starts` to `ends`, (N, 3) each, and are sampled at `pieces` + 1 points.
    """
    samples = np.linspace(starts, ends, pieces + 1)
    distances = field.distance(samples.reshape(-1, 3)).reshape(pieces + 1, -1)
    lengths = np.linalg.norm(ends - starts, axis=1) / pieces
    return clearance_between(distances[:-1], distances[1:], lengths).min(axis=0)


def cheapest_path(graph: coo_array, first: int, last: int) -> list[int]:
    """Return the nodes of the cheapest path from `first` to `last`, which the `graph` must join."""
    return path_to_root(dijkstra(graph, directed=False, indices=last, return_predecessors=True)[1], first)


def path_to_root(parents: Array, node: int) -> list[int]:
    """Return the nodes from `node` to the root of a search tree, given each node's entry in `parents`."""
    nodes = [node]
    while parents[nodes[-1]] >= 0:
        nodes.append(int(parents[nodes[-1]]))
    return nodes


def subdivided(path: Array, step: float) -> Array:
    """Return the (N, 3) polyline `path` with points added, so that none is more than `step` from the next."""
    pieces = np.ceil(np.linalg.norm(np.diff(path, axis=0), axis=1) / step).clip(1)
    corners = np.concatenate([[0], pieces.cumsum()])
    return np.column_stack([np.interp(np.arange(corners[-1] + 1), corners, axis) for axis in path.T])


def _shape(size: Array) -> tuple[int, ...]:
    spacing = np.clip(np.cbrt(size.prod() / USUAL_NODES), *SPACING_RANGE_M)
    while np.ceil(size / spacing).prod() > MAX_NODES:
        spacing *= 1.05
    return tuple(int(count) for count in np.ceil(size / spacing))
