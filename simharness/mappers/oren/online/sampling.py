"""Draws a training batch: samples along rays, and the distance that each should read.

A ray gives four samples: its surface point, one just in front, one just behind, and one in free space. A
sample's target is its distance to the nearest surface point of the batch, which is found exactly. Positions
are in leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.core.lanes import WIDTH, Lanes, bits, lane_of, load, minimum, numbers, root, where
from simharness.core.memory import claim, on_stack
from simharness.core.vectors import dot, vector_at
from simharness.mappers.oren.octree import NONE, Octree, root_of, surfel_at
from simharness.mappers.oren.online.key_frames import Frame
from simharness.mappers.oren.queries import LARGEST_DISC, distance_to, nearest_within, squares_to_box
from simharness.mappers.oren.surface import Surface

SURFACE, IN_FRONT, BEHIND, FREE = range(4)  # the kinds of sample, of which each ray gives one
PERTURBATION_M = 0.03  # samples lie one to three times this from the surface, and should read at least this
NEAREST_SAMPLE_M = 0.1  # the least depth of a sample, from the sensor
MIN_DEPTH_M = NEAREST_SAMPLE_M + 3 * PERTURBATION_M
INDEX_BITS, AXIS_BITS = 21, 14  # in a sort key: for the ray's index, and for each axis


class Batch(NamedTuple):
    """Four kinds of sample from an even number R of rays. Neighbours in space are neighbours in each row."""

    points: Array
    """(4, R, 3), in leaves. The free samples are ordered by themselves, apart from their rays."""
    targets: Array
    """(4, R) float32: the unsigned distance to the nearest surface, in metres."""


def draw_batch(surface: Surface, frames: list[Frame], rng: np.random.Generator) -> Batch:
    """Draw a batch of samples with their targets.

    Rays with a sample outside the tree are dropped, as are those that end on surface that has been carved
    away.

    Args:
        surface: The surfels. Its config gives the number of rays.
        frames: The frames, among which the rays are shared evenly.
        rng: Draws the rays, and the samples along them.
    """
    config, tree, first = surface.config, surface.tree, 0
    points = np.empty((4, config.rays + config.rays % 2 if frames else 0, 3))
    for number, frame in enumerate(frames):
        pose = np.column_stack([frame.pose[:3, :3] / config.resolution, surface.in_leaves(frame.pose[:3, 3])])
        hits = _draw_hits(frame, len(range(number, points.shape[1], len(frames))), rng)
        depths, directions = frame.unit * frame.depths[hits], frame.directions.take(hits, axis=0)
        _along_rays(pose.ravel(), depths, directions.ravel(), rng.random((len(hits), 3)), points, first)
        first += len(hits)
    rays = np.flatnonzero(_usable(tree.roots, tree.children, points, config.carve))
    on_surface, free = (
        np.sort(_morton_keys(points[kind], rays[len(rays) % 2 :])) for kind in (SURFACE, FREE)
    )
    points = _reordered(points, on_surface, free)
    return Batch(points, targets_for(surface, points))


def _draw_hits(frame: Frame, count: int, rng: np.random.Generator) -> Array:
    """The indices of `count` of a frame's hits, drawn uniformly and with replacement."""
    hits = np.empty(0, np.int64)
    while len(hits) < count:
        pixels = rng.integers(len(frame.depths), size=count)
        hits = np.concatenate([hits, pixels[frame.depths[pixels] > 0]])
    return hits[:count]


@kernel
def _along_rays(
    pose: Array, depths: Array, directions: Array, draws: Array, points: Array, first: int
) -> None:
    """Write the samples of a frame's rays to `points`, from column `first` on.

    `pose` is a flattened 3×4 matrix from metres in the sensor's frame to leaves.
    """
    for ray in range(len(depths)):
        depth, direction = depths[ray], vector_at(directions, 3 * ray)
        dx, dy = dot(vector_at(pose, 0), direction), dot(vector_at(pose, 4), direction)
        dz = dot(vector_at(pose, 8), direction)
        front, behind = PERTURBATION_M * (1 + 2 * draws[ray, 0]), PERTURBATION_M * (1 + 2 * draws[ray, 1])
        free = NEAREST_SAMPLE_M + (depth - MIN_DEPTH_M) * draws[ray, 2]
        for kind, along in enumerate((depth, depth - front, depth + behind, free)):
            points[kind, first + ray, 0] = pose[3] + along * dx
            points[kind, first + ray, 1] = pose[7] + along * dy
            points[kind, first + ray, 2] = pose[11] + along * dz


@kernel
def _usable(roots: Array, children: Array, points: Array, skip_carved: bool) -> Array:
    """Which rays lie in the tree and, if asked, end on a surface that has not been carved away."""
    usable = np.ones(points.shape[1], np.bool_)
    for kind in range(4):
        for ray in range(len(usable)):
            i, j = math.floor(points[kind, ray, 0]), math.floor(points[kind, ray, 1])
            k = math.floor(points[kind, ray, 2])
            if kind == SURFACE and skip_carved:
                usable[ray] &= surfel_at(roots, children, i, j, k) != NONE
            else:
                usable[ray] &= root_of(roots, i, j, k) != NONE
    return usable


@inlined
def _spread(coordinate: float) -> int:
    """The low bits of a coordinate's cell, with two zeros after each."""
    code = math.floor(coordinate) & (1 << AXIS_BITS) - 1
    code = (code | code << 16) & 0xFF0000FF
    code = (code | code << 8) & 0xF00F00F00F
    code = (code | code << 4) & 0xC30C30C30C3
    return (code | code << 2) & 0x9249249249


@kernel
def _morton_keys(points: Array, rays: Array) -> Array:
    """A sort key for each of `rays`: its point's Morton code in the high bits, and its index below."""
    keys = np.empty(len(rays), np.int64)
    for n, ray in enumerate(rays):
        code = _spread(points[ray, 0]) << 2 | _spread(points[ray, 1]) << 1 | _spread(points[ray, 2])
        keys[n] = code << INDEX_BITS | ray
    return keys


@kernel
def _reordered(points: Array, on_surface: Array, free: Array) -> Array:
    """The samples in the order of those sorted keys."""
    ordered = np.empty((4, len(free), 3))
    for kind in range(4):
        for n, key in enumerate(free if kind == FREE else on_surface):
            for axis in range(3):
                ordered[kind, n, axis] = points[kind, key & (1 << INDEX_BITS) - 1, axis]
    return ordered


# Targets. The surface points come in Morton order, so every run of eight makes a small box, every eight
# boxes a larger one, and so on. Eight neighbouring samples search this hierarchy together.

RUN = 256  # rays are shared between the cores in runs of so many
Queries = tuple[Lanes, Lanes, Lanes]


class Index(NamedTuple):
    """A bounding volume hierarchy over a batch's R surface points."""

    points: Array
    """(R + 7, 3) float32, measured from the first so that they are exact enough far from the map's anchor."""
    boxes: Array
    """(B, 6) float32: two corners. Each layer is padded with empty boxes to a multiple of eight."""
    starts: Array
    """Where each layer's boxes begin, from the smallest up."""


def targets_for(surface: Surface, points: Array) -> Array:
    """The unsigned targets in metres, (4, R) float32, of the samples `points`, (4, R, 3) in leaves.

    With `targets="map"`, a free sample's is no more than its distance to the nearest surfel of `surface`.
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
    """Each query's least squared distance, and the surface point that has it. Good `guesses` save work."""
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
def _along(points: Array, first: int, axis: int, origin: Array, scratch: Array) -> Lanes:
    """One coordinate of eight samples from `first` on, measured from `origin`. The last one is repeated."""
    for lane in range(WIDTH):
        scratch[lane] = points[min(first + lane, len(points) - 1), axis] - origin[axis]
    return load(scratch, 0)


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
    """Fill in the targets of rays `begin` to `end`, from the batch's own surface points.

    The first guess for a perturbed sample is its own ray's end, and for a free one what the last ones found.
    """
    stack, scratch, origin = on_stack(64, np.int64), on_stack(8, np.float32), points[SURFACE, 0]
    for kind in range(IN_FRONT, FREE + 1):
        samples, nearest = points[kind], numbers() + begin
        for first in range(begin, end, WIDTH):
            x, y = _along(samples, first, 0, origin, scratch), _along(samples, first, 1, origin, scratch)
            queries = x, y, _along(samples, first, 2, origin, scratch)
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
