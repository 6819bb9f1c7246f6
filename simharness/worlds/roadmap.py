"""A roadmap of the reachable space: a few hundred nodes, or stations, and the shortest paths between them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial import KDTree

from simharness.core.arrays import Array
from simharness.worlds.lattice import Lattice, clearance_along

CELLS = 700  # about this many cells fill the reachable space
MIN_CELL_M = 1.2
MAX_STATIONS = 2_500
LINK_CELLS = 2.3  # stations up to this many cells apart are joined if the line between them is clear
AMPLE_MARGIN_M = 0.4  # beyond the clearance
TIGHT_COST, INDIRECT_COST = 1.25, 1.8  # per metre, of a link without that margin, or not straight


class Roadmap:
    """A sparse graph over the `region` of a `lattice` with this label.

    The region is cut into coarse cells. Each connected piece of a cell gets one station, at a node that is
    central and well clear of obstacles.
    """

    def __init__(self, lattice: Lattice, region: int) -> None:
        self.nodes = np.flatnonzero(lattice.regions == region)
        """The lattice nodes of the region."""
        self.volume = len(self.nodes) * float(lattice.steps.prod())
        places = lattice.points[self.nodes]
        edges = np.array(lattice.graph[self.nodes][:, self.nodes].nonzero())
        cell = max(np.cbrt(self.volume / CELLS), MIN_CELL_M)
        while (pieces := _pieces(places, edges, cell)).max() >= MAX_STATIONS:
            cell *= 1.3
        self.stations = pieces
        """For each of `nodes`, the station that stands for it."""
        clearance = np.minimum(lattice.distances, lattice.margins() + lattice.clearance)[self.nodes]
        self.points = places[_best_of_each(pieces, places, clearance)]
        """(S, 3) stations."""
        links = self._links(lattice, pieces[edges], cell)
        self.costs, self._previous = shortest_path(links, "D", directed=False, return_predecessors=True)
        """(S, S) metres between stations, in which tight links count for more."""

    def walk(self, first: int, last: int) -> list[int]:
        """Return the stations on the shortest path from `first` to `last`, with both ends."""
        walk = [first]
        while walk[-1] != last:
            walk.append(int(self._previous[last, walk[-1]]))
        return walk

    def _links(self, lattice: Lattice, touching: Array, cell: float) -> coo_array:
        count = len(self.points)
        adjacent = np.unique(touching.min(axis=0).astype(np.int64) * count + touching.max(axis=0))
        near = KDTree(self.points).query_pairs(LINK_CELLS * cell, output_type="ndarray")
        codes = np.union1d(adjacent, near[:, 0] * count + near[:, 1])
        tails, heads = np.divmod(codes, count)
        margin = clearance_along(lattice.field, self.points[tails], self.points[heads], 6) - lattice.clearance
        lengths = np.linalg.norm(self.points[tails] - self.points[heads], axis=1)
        costs = (
            lengths * np.select([margin >= AMPLE_MARGIN_M, margin >= 0], [1.0, TIGHT_COST], INDIRECT_COST)
            + 1e-6
        )
        keep = (tails != heads) & ((margin >= 0) | np.isin(codes, adjacent))
        return coo_array((costs[keep], (tails[keep], heads[keep])), shape=(count, count))


def _pieces(places: Array, edges: Array, cell: float) -> Array:
    """Per node, a label shared by those that it can reach without leaving its cell."""
    size = np.ptp(places, axis=0) + 1e-6
    cells = np.floor((places - places.min(axis=0)) / size * np.maximum(np.round(size / cell), 1))
    inner = edges[:, (cells[edges[0]] == cells[edges[1]]).all(axis=1)]
    graph = coo_array((np.ones(inner.shape[1]), tuple(inner)), shape=(len(places),) * 2)
    return connected_components(graph, directed=False)[1]


def _best_of_each(pieces: Array, places: Array, clearance: Array) -> Array:
    """Return, for each piece, the node that best combines clearance with being central."""
    middles = (
        np.stack([np.bincount(pieces, axis) for axis in places.T], axis=1) / np.bincount(pieces)[:, None]
    )
    merit = np.minimum(clearance, 1.5) - 0.25 * np.linalg.norm(places - middles[pieces], axis=1)
    order = np.lexsort((-merit, pieces))
    return order[np.searchsorted(pieces[order], np.arange(len(middles)))]
