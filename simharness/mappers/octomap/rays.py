"""Which cells rays touch. They are drawn into tiles of bits, so a cell that many cross is updated once."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, kernel
from simharness.mappers.octomap.ends import Rays

BLOCK = 16  # cells per side of the blocks that tiles are made of
MAX_TILE_CELLS = 1 << 26
FIXED_ONE = 2.0**32
BATCH = 128  # rays whose walks are planned together, so that their divisions overlap


class Tile(NamedTuple):
    """A box of whole blocks, and the cells in it that rays touch."""

    corner: Array
    """Its lowest cell."""
    marks: Array
    """(X, Y, Z, BLOCK²) uint16: per block and column of cells in it, a bit for each z."""
    hits: Array
    """The cells that hold a hit, each as the number of its bit in `marks`."""


def marked_tiles(rays: Rays) -> Iterator[Tile]:
    """Yield disjoint tiles that together mark every cell that `rays` touch."""
    pending = [(rays, np.array([[-(2**60)] * 3, [2**60] * 3]))]
    while pending:
        rays, box = pending.pop()
        rays = Rays(rays.origin, *_keep_crossing(rays, box))
        shape = box[1] - box[0]
        if not len(rays.ends) or shape.min() <= 0:
            continue
        if math.prod(shape.tolist()) <= MAX_TILE_CELLS:
            marks = np.zeros((*shape // BLOCK, BLOCK**2), np.uint16)
            yield Tile(box[0], marks, _mark(rays, box, marks.reshape(-1)))
            continue
        axis, lower, upper = shape.argmax(), box.copy(), box.copy()
        lower[1, axis] = upper[0, axis] = box[0, axis] + shape[axis] // (2 * BLOCK) * BLOCK
        pending += [(rays, lower), (rays, upper)]


@inner
def _along(rays: Rays, i: int, axis: int) -> float:
    return rays.ends[i, axis] + 0.5 - rays.origin[axis]


@inlined
def _clip(rays: Rays, i: int, box: Array) -> tuple[float, float]:
    """The fractions of ray `i` at which it enters and leaves `box`; the second is lower if it misses."""
    enter, leave = 0.0, 1.0
    for axis in range(3):
        inverse = 1 / _along(rays, i, axis)
        low, high = (box[0, axis] - rays.origin[axis]) * inverse, (box[1, axis] - rays.origin[axis]) * inverse
        enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
    return enter, leave


@kernel
def _keep_crossing(rays: Rays, box: Array) -> tuple[Array, int]:
    """The ends of the rays that cross `box`, and how many are hits. Shrinks `box` to their blocks."""
    ends, count, hits = np.empty_like(rays.ends), 0, 0
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    for i in range(len(ends)):
        enter, leave = _clip(rays, i, box)
        if enter <= leave:
            for axis in range(3):
                a, b = enter * _along(rays, i, axis), leave * _along(rays, i, axis)
                low[axis], high[axis] = min(low[axis], a, b), max(high[axis], a, b)
                ends[count, axis] = rays.ends[i, axis]
            count, hits = count + 1, hits + (i < rays.hits)
    for axis in range(3 if count else 0):
        box[0, axis] = max(box[0, axis], math.floor(rays.origin[axis] + low[axis]) // BLOCK * BLOCK)
        box[1, axis] = min(box[1, axis], (math.floor(rays.origin[axis] + high[axis]) // BLOCK + 1) * BLOCK)
    return ends[:count], hits


@kernel
def _mark(rays: Rays, box: Array, marks: Array) -> Array:
    """Mark the cells in `box` that the rays touch, and return the tile's `hits`.

    Every cell of a ray but its first is entered through a face, so each axis is walked on its own.
    """
    places, walks = _places(box), np.empty((3, BATCH, 6), np.int64)
    for first in range(0, len(rays.ends), BATCH):
        count = min(BATCH, len(rays.ends) - first)
        for i in range(count):
            enter, leave = _clip(rays, first + i, box)
            _plan_walk(rays, first + i, (0, 1, 2), enter, leave, box, walks[0, i])
            _plan_walk(rays, first + i, (1, 2, 0), enter, leave, box, walks[1, i])
            _plan_walk(rays, first + i, (2, 0, 1), enter, leave, box, walks[2, i])
        for a in range(3):
            _walk(walks[a, :count], places[a], places[(a + 1) % 3], places[(a + 2) % 3], marks)
    x, y, z = math.floor(rays.origin[0]), math.floor(rays.origin[1]), math.floor(rays.origin[2])
    _mark_cell(x, y, z, box, marks, places)
    hits, count = np.empty(rays.hits, np.int64), 0
    for i in range(rays.hits):
        hits[count] = _mark_cell(rays.ends[i, 0], rays.ends[i, 1], rays.ends[i, 2], box, marks, places)
        count += hits[count] >= 0
    return hits[:count]


@kernel
def _places(box: Array) -> Array:
    """Per axis and coordinate in the tile, a term of a cell's place: its column × 2¹⁶ + its bit there."""
    longest = max(box[1, 0] - box[0, 0], box[1, 1] - box[0, 1], box[1, 2] - box[0, 2])
    places, per_block = np.empty((3, longest), np.int64), BLOCK**2 << BLOCK
    for axis in range(2, -1, -1):
        size = box[1, axis] - box[0, axis]
        for i in range(size):
            within = (i % BLOCK * BLOCK << BLOCK, i % BLOCK << BLOCK, 1 << i % BLOCK)[axis]
            places[axis, i] = i // BLOCK * per_block + within
        per_block *= size // BLOCK
    return places


@inner
def _set_bit(marks: Array, place: int) -> None:
    marks[np.uint64(place >> BLOCK)] |= np.uint16(place)


@inner
def _mark_cell(x: int, y: int, z: int, box: Array, marks: Array, places: Array) -> int:
    """Mark one cell, and return the number of its bit, or -1 if it is outside the tile."""
    if not (box[0, 0] <= x < box[1, 0] and box[0, 1] <= y < box[1, 1] and box[0, 2] <= z < box[1, 2]):
        return -1
    place = places[0, x - box[0, 0]] + places[1, y - box[0, 1]] + places[2, z - box[0, 2]]
    _set_bit(marks, place)
    return (place >> BLOCK) * BLOCK + z % BLOCK


@inlined
def _plan_walk(
    rays: Rays, i: int, axes: tuple[int, int, int], enter: float, leave: float, box: Array, walk: Array
) -> None:
    """For the cells that ray `i` enters along the first of `axes`, fill `walk`: the first one, their signed
    count, and for each other axis the first coordinate and its step, in fixed point."""
    a, b, c = axes
    along, start = _along(rays, i, a), rays.origin[a] - box[0, a]
    step, backwards = (1, 0) if along > 0 else (-1, 1)
    first = math.floor(start + enter * along - step * 1e-7) + step  # the margin takes in the box's own face
    last = min(max(math.floor(start + leave * along), 0), box[1, a] - box[0, a] - 1)
    count = max((last - first) * step + 1, 0) * (0 <= first < box[1, a] - box[0, a])
    shares = (first + backwards - start) / along, (last + backwards - start) / along
    walk[0], walk[1] = first, count * step
    walk[2], walk[3] = _fixed_line(rays, i, b, box, shares, count)
    walk[4], walk[5] = _fixed_line(rays, i, c, box, shares, count)


@inner
def _walk(walks: Array, on_a: Array, on_b: Array, on_c: Array, marks: Array) -> None:
    for i in range(len(walks)):
        at, count, u, du, v, dv = walks[i, 0], walks[i, 1], walks[i, 2], walks[i, 3], walks[i, 4], walks[i, 5]
        step, end = 1 if count > 0 else -1, at + count
        while at != end:
            _set_bit(marks, on_a[np.uint64(at)] + on_b[np.uint64(u >> 32)] + on_c[np.uint64(v >> 32)])
            at, u, v = at + step, u + du, v + dv


@inlined
def _fixed_line(
    rays: Rays, i: int, axis: int, box: Array, shares: tuple[float, float], count: int
) -> tuple[int, int]:
    """A coordinate's first value and step. Both ends are clamped, so rounding cannot lead out of the tile."""
    start, size = rays.origin[axis] - box[0, axis], box[1, axis] - box[0, axis]
    first = min(max(start + shares[0] * _along(rays, i, axis), 1e-6), size - 1e-6)
    last = min(max(start + shares[1] * _along(rays, i, axis), 1e-6), size - 1e-6)
    return int(first * FIXED_ONE), int((last - first) * FIXED_ONE / max(count - 1, 1))
