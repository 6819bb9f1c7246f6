"""What each sample should read: its distance to the nearest surface point of its batch, found exactly.

The surface points come in Morton order, so every run of eight makes a small box, every eight boxes a larger
one, and so on. Eight neighbouring samples search them together. Lengths are in leaves.
"""

from typing import NamedTuple

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.core.lanes import WIDTH, Lanes, bits, lane_of, load, minimum, numbers, root, where
from simharness.core.memory import claim, on_stack
from simharness.mappers.oren.nearest import LARGEST_DISC, distance_to, nearest_within, squares_to_box
from simharness.mappers.oren.octree import NONE, Octree
from simharness.mappers.oren.online.losses import FREE, IN_FRONT, SURFACE
from simharness.mappers.oren.surface import Surface

RUN = 256  # rays are shared between the cores in runs of so many
Queries = tuple[Lanes, Lanes, Lanes]


class Index(NamedTuple):
    points: Array
    """(R + 7, 3) float32, measured from the first so that they are exact enough far from the map's anchor."""
    boxes: Array
    """(B, 6) float32: two corners. Each layer is padded with empty boxes to a multiple of eight."""
    starts: Array
    """Where each layer's boxes begin, from the smallest up."""


def targets_for(surface: Surface, points: Array) -> Array:
    """The unsigned targets in metres, (4, R) float32, of samples (4, R, 3).

    With `targets="map"`, a free sample's is no more than its distance to the nearest surfel.
    """
    targets = np.zeros(points.shape[:2], np.float32)
    if targets.size:
        work = _index(points[SURFACE]), points, surface.tree, surface.config.targets == "map", targets
        second_core.share(_fill_runs, *work, worth_it=points.shape[1] > 2 * RUN)
    return targets * np.float32(surface.config.resolution)


@kernel
def _index(points: Array) -> Index:
    starts, count, layers = np.zeros(10, np.int64), len(points), 0
    while layers < 2 or count > 1:
        count, layers = (count + 7) // 8, layers + 1
        starts[layers] = starts[layers - 1] + 8 * ((count + 7) // 8)
    index = Index(
        np.empty((len(points) + 7, 3), np.float32), np.empty((starts[layers], 6), np.float32), starts[:layers]
    )
    boxes = index.boxes
    for box in range(len(boxes)):
        for axis in range(3):
            boxes[box, axis], boxes[box, 3 + axis] = np.inf, -np.inf
    for n in range(len(index.points)):
        for axis in range(3):
            index.points[n, axis] = points[min(n, len(points) - 1), axis] - points[0, axis]
    for n in range(len(points)):
        for layer in range(layers):
            box = starts[layer] + (n >> 3 * layer + 3)
            for axis in range(3):
                boxes[box, axis] = min(boxes[box, axis], index.points[n, axis])
                boxes[box, 3 + axis] = max(boxes[box, 3 + axis], index.points[n, axis])
    return index


@inlined
def _offer(index: Index, point: int, queries: Queries, least: Lanes, nearest: Lanes) -> tuple[Lanes, Lanes]:
    at, (x, y, z) = np.uint64(point), queries
    dx, dy, dz = x - index.points[at, 0], y - index.points[at, 1], z - index.points[at, 2]
    squares = dx * dx + dy * dy + dz * dz
    return minimum(squares, least), where(squares < least, point, nearest)


@inlined
def _nearest(index: Index, stack: Array, queries: Queries, guesses: Lanes) -> tuple[Lanes, Lanes]:
    """The least squared distances, and the points that have them. Good `guesses` at those save work."""
    least, nearest = queries[0] * 0 + np.inf, guesses
    for lane in range(WIDTH):
        least, nearest = _offer(index, int64(lane_of(guesses, lane)), queries, least, nearest)
    stack[0], top = len(index.starts) - 1, 1  # an entry is a box's number in its layer × 8 + that layer
    while top:
        top -= 1
        first, layer = stack[top] & ~7, stack[top] & 7
        if layer == 0:
            for point in range(first, first + 8):
                least, nearest = _offer(index, point, queries, least, nearest)
            continue
        for child in range(first, first + 8):
            squares = squares_to_box(index.boxes[np.uint64(index.starts[layer - 1] + child)], *queries)
            stack[top] = child << 3 | layer - 1
            top += bits(squares < least) != 0
    return least, nearest


@inlined
def _along(points: Array, first: int, axis: int, origin: Array, room: Array) -> Lanes:
    """One coordinate of eight samples from `first` on, measured from `origin`. The last one is repeated."""
    for lane in range(WIDTH):
        room[lane] = points[min(first + lane, len(points) - 1), axis] - origin[axis]
    return load(room, 0)


@kernel
def _fill_runs(
    index: Index, points: Array, tree: Octree, uses_map: bool, targets: Array, counter: Array
) -> None:
    while True:
        begin = RUN * claim(counter)
        if begin >= targets.shape[1]:
            return
        end = min(begin + RUN, targets.shape[1])
        _from_batch(index, points, targets, begin, end)
        if uses_map:
            _from_map(tree, points[FREE, begin:end], targets[FREE, begin:end])


@inner
def _from_batch(index: Index, points: Array, targets: Array, begin: int, end: int) -> None:
    """A perturbed sample is near its own ray's end, and a free one near whatever the last ones were near."""
    stack, room, origin = on_stack(64, np.int64), on_stack(8, np.float32), points[SURFACE, 0]
    for kind in range(IN_FRONT, FREE + 1):
        samples, nearest = points[kind], numbers() + begin
        for first in range(begin, end, WIDTH):
            x, y = _along(samples, first, 0, origin, room), _along(samples, first, 1, origin, room)
            queries = x, y, _along(samples, first, 2, origin, room)
            squares, nearest = _nearest(index, stack, queries, nearest if kind == FREE else numbers() + first)
            for lane in range(min(WIDTH, end - first)):
                targets[kind, first + lane] = lane_of(root(squares), lane)


@inner
def _from_map(tree: Octree, samples: Array, targets: Array) -> None:
    surfel = int64(NONE)
    for n in range(len(samples)):
        x, y, z = samples[n, 0], samples[n, 1], samples[n, 2]
        surfel = nearest_within(tree, x, y, z, surfel, targets[n] + LARGEST_DISC)
        targets[n] = min(targets[n], abs(distance_to(tree.surfels, surfel, x, y, z)[0]))
