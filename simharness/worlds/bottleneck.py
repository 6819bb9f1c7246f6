"""The widest path between two points: the one whose least clearance is greatest."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import KDTree

from simharness.core.arrays import Array
from simharness.mappers.truth import Truth
from simharness.worlds.lattice import cheapest_path, clearance_between, path_to_root, subdivided

NODES = 60_000
MIN_SPACING_M = 0.3
FINEST_M = 0.015
TRIES = 10  # random points around each tight spot, per round


def narrowest(field: Truth, bounds: Array, ends: Array, known: Array | None = None) -> float:
    """Return the least clearance along the widest path found, in metres, or 0 if none is found.

    That path exists, so the true value is no less. A lattice chooses among the gaps, and can miss one that is
    narrower than its spacing.

    Args:
        field: The true distance field.
        bounds: The box that the path stays in, (2, 3).
        ends: The start and the goal, (2, 3).
        known: A path between them to try as well, (N, 3), in case the lattice misses its gaps.
    """
    size = bounds[1] - bounds[0]
    spacing = max(float(np.cbrt(size.prod() / NODES)), MIN_SPACING_M)
    while np.prod(shape := np.ceil(size / spacing).astype(int) + 1) > 2 * NODES:
        spacing *= 1.1
    nodes = bounds[0] + np.indices(shape).reshape(3, -1).T * size / (shape - 1)
    points = np.vstack([ends, _centred(field, nodes, bounds, spacing)])
    width, path = _widest(points, field.distance(points), _lattice_edges(shape, points))
    width = _widened(field, bounds, path, spacing) if width else 0.0
    if known is not None and width < max(spacing, _least_distance(field, known)):
        width = max(width, _widened(field, bounds, known, MIN_SPACING_M))
    return width


def _least_distance(field: Truth, path: Array) -> float:
    return float(field.distance(subdivided(path, 0.05)).min())


def _widened(field: Truth, bounds: Array, path: Array, spacing: float) -> float:
    """Return the clearance of `path` once ever finer clouds of points have centred it in its gaps."""
    ends, rng = path[[0, -1]], np.random.default_rng(0)
    width, most = _least_distance(field, path), field.distance(ends).min()
    while True:
        spacing *= 0.7
        path = subdivided(path, spacing)
        tight = path[field.distance(path) < width + 2 * spacing]
        # Keep one point in each cell, or the clouds would multiply with every round.
        tight = tight[np.unique(tight // spacing, axis=0, return_index=True)[1]]
        cloud = np.repeat(tight, min(TRIES, NODES // max(len(tight), 1)), axis=0)
        points = np.vstack([ends, path, np.clip(cloud + rng.normal(0, spacing / 2, cloud.shape), *bounds)])
        edges = KDTree(points).query_pairs(1.001 * spacing, output_type="ndarray")
        width, path = _widest(points, field.distance(points), edges)
        if not 0 < width < most - 1e-4 or spacing < FINEST_M:
            return width


def _centred(field: Truth, points: Array, bounds: Array, reach: float) -> Array:
    """`points`, with each that lies within `reach` of the middle of a gap moved there."""
    distances, nearest = field.closest(points)
    away = (points - nearest) / np.maximum(distances, 1e-9)[:, None]
    across = field.closest(points + reach * away)[1] - nearest
    approach = np.einsum("ij,ij->i", across, away)
    # The radius of the ball that touches the nearest surface and passes through the one across the gap.
    radii = np.einsum("ij,ij->i", across, across) / np.maximum(2 * approach, 1e-12)
    steps = np.where(approach > 1e-6, np.clip(radii - distances, 0, reach), 0)
    return np.clip(points + steps[:, None] * away, *bounds)


def _lattice_edges(shape: Array, points: Array) -> Array:
    """Pairs of neighbours among `points`: the two ends, then the nodes of a lattice."""
    index = np.arange(2, len(points)).reshape(shape)
    pairs = [(np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()) for axis in range(3)]
    for end in (0, 1):
        near = 2 + np.argsort(np.linalg.norm(points[2:] - points[end], axis=1))[:64]
        pairs.append((np.full(len(near), end), near))
    return np.hstack(pairs).T


def _widest(points: Array, distances: Array, edges: Array) -> tuple[float, Array]:
    """Return the clearance of the widest path along `edges` from the first point to the second, and that
    path.
    """
    tails, heads = edges.T.astype(np.int32)  # before SciPy 1.17.1, the spanning tree takes no wider indices
    lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
    clearance = clearance_between(distances[tails], distances[heads], lengths)

    def graph(costs: Array, kept: Array) -> coo_array:
        return coo_array((costs[kept], (tails[kept], heads[kept])), shape=(len(points),) * 2)

    tree = minimum_spanning_tree(graph(-clearance, clearance > 1e-6))  # the widest path always lies in it
    parents = breadth_first_order(tree, 0, directed=False)[1]
    if parents[1] < 0:
        return 0.0, points[:0]
    nodes = path_to_root(parents, 1)
    width = -float((tree + tree.T)[nodes[:-1], nodes[1:]].max())
    # Of the paths as wide, one that keeps clear wherever it can leaves the fewest spots to centre.
    costs = (lengths + lengths.mean() / 4 + 1e-9) / (np.abs(clearance - width) + 1e-3)
    return width, points[cheapest_path(graph(costs, clearance >= width), 0, 1)]
