"""A bounding volume hierarchy over triangles."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout, pack
from simharness.core.jit import inner, kernel

LEAF_SIZE = 4
BINS = 8
BALANCED_FROM_DEPTH = 48  # deeper nodes are halved by count, which bounds the depth
MAX_DEPTH = 96
TREE = layout(boxes=int, links=int, corners=int, solid=int, has_solids=int)


class Tree(NamedTuple):
    """A bounding volume hierarchy of N nodes over F triangles. Node 0 is the root."""

    boxes: Array
    """(N, 6): each node's lower and upper corner."""
    links: Array
    """(N, 2) int32: a leaf's first triangle and count, or the first of two adjacent children and 0."""
    corners: Array
    """(F, 9): triangles in leaf order."""
    solid: Array
    """(F,) bool: whether the triangle bounds a solid."""

    def context(self) -> Array:
        """The context whose address the compiled queries take. It is valid while this tree is kept."""
        addresses = {name: array.ctypes.data for name, array in self._asdict().items()}
        return pack(TREE, **addresses, has_solids=self.solid.any())


def build_tree(vertices: Array, faces: Array, solid: Array) -> Tree:
    """Build the hierarchy over `vertices`, (V, 3), and `faces`, (F, 3), by the surface area heuristic.

    `solid`, (F,) bool, says which faces bound a solid.
    """
    corners = vertices[faces]
    a, b, c = corners.transpose(1, 0, 2)
    spans = np.hstack([np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)])
    order = np.arange(len(faces))
    boxes, links = np.empty((2 * len(faces), 6)), np.empty((2 * len(faces), 2), np.int32)
    count = _split_nodes(spans, order, boxes, links, np.zeros(len(links), np.int8))
    return Tree(boxes[:count].copy(), links[:count].copy(), corners.reshape(-1, 9)[order], solid[order])


@kernel
def _split_nodes(spans: Array, order: Array, boxes: Array, links: Array, depths: Array) -> int:
    """Fill `boxes` and `links` breadth first, sorting `spans` (F, 6) and `order`; return the node count."""
    links[0, 0], links[0, 1] = 0, len(order)
    node, count, bins = 0, 1, np.empty((BINS, 7))
    while node < count:
        first, size = links[node, 0], links[node, 1]
        _enclose(spans, first, size, boxes[node])
        if size > LEAF_SIZE:
            axis, cut = _cheapest_cut(spans, first, size, bins)
            left = _partition(spans, order, first, size, axis, cut)
            if left == 0 or left == size or depths[node] >= BALANCED_FROM_DEPTH:
                left = size // 2
            links[count, 0], links[count, 1] = first, left
            links[count + 1, 0], links[count + 1, 1] = first + left, size - left
            depths[count] = depths[count + 1] = depths[node] + 1
            links[node, 0], links[node, 1] = count, 0
            count += 2
        node += 1
    return count


@inner
def _enclose(spans: Array, first: int, size: int, box: Array) -> None:
    for k in range(3):
        box[k], box[k + 3] = np.inf, -np.inf
        for i in range(first, first + size):
            box[k], box[k + 3] = min(box[k], spans[i, k]), max(box[k + 3], spans[i, k + 3])


@inner
def _cheapest_cut(spans: Array, first: int, size: int, bins: Array) -> tuple[int, float]:
    """The axis and doubled coordinate that the surface area heuristic favours, of `BINS` tried per axis."""
    best_axis, best_cut, best_cost = 0, 0.0, np.inf
    for axis in range(3):
        least, most = np.inf, -np.inf
        for i in range(first, first + size):
            middle = spans[i, axis] + spans[i, axis + 3]
            least, most = min(least, middle), max(most, middle)
        width = (most - least) / BINS
        if width < 1e-9:
            continue
        for b in range(BINS):
            for k in range(3):
                bins[b, k], bins[b, k + 3], bins[b, 6] = np.inf, -np.inf, 0
        for i in range(first, first + size):
            b = min(max(int((spans[i, axis] + spans[i, axis + 3] - least) / width), 0), BINS - 1)
            bins[b, 6] += 1
            for k in range(3):
                bins[b, k], bins[b, k + 3] = (
                    min(bins[b, k], spans[i, k]),
                    max(bins[b, k + 3], spans[i, k + 3]),
                )
        for b in range(1, BINS):
            cost = _cost(bins, 0, b) + _cost(bins, b, BINS)
            if cost < best_cost:
                best_axis, best_cut, best_cost = axis, least + b * width, cost
    return best_axis, best_cut


@inner
def _cost(bins: Array, first: int, end: int) -> float:
    """Triangles times box area, over bins that each hold a box and a count."""
    count, area, sides = 0.0, 0.0, 0.0
    for k in range(3):
        low, high = np.inf, -np.inf
        for b in range(first, end):
            low, high, count = min(low, bins[b, k]), max(high, bins[b, k + 3]), count + bins[b, 6] / 3
        area, sides = area + sides * (high - low), sides + high - low
    return count * area


@inner
def _partition(spans: Array, order: Array, first: int, size: int, axis: int, cut: float) -> int:
    """Move the triangles whose doubled middle is under `cut` to the front; return how many they are."""
    front = first
    for i in range(first, first + size):
        if spans[i, axis] + spans[i, axis + 3] < cut:
            order[i], order[front] = order[front], order[i]
            for k in range(6):
                spans[i, k], spans[front, k] = spans[front, k], spans[i, k]
            front += 1
    return front - first
