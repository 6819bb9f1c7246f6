"""Which cells a scan touches. As in OctoMap's discretised insertion, one ray goes to each end cell's centre.

Rays are drawn into dense tiles of marks, so a cell that many of them cross is still updated once.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel

BLOCK = 16  # cells per side of the blocks that tiles are made of
MISS, HIT = 1, 2
MAX_TILE_CELLS = 1 << 23
FLOAT32_REACH_M = 4096.0
NUDGE = np.array([1.1e-5, 1.7e-5, 2.3e-5])  # cells; keeps rays from a round position off cell edges
FIXED_ONE = 2.0**32


class Rays(NamedTuple):
    """In cells: cell `i` spans `i` to `i + 1`."""

    origin: Array
    ends: Array
    """(N, 3) int64, distinct."""
    hits: int
    """The first `hits` rays end on a surface. The others met nothing, and clear their last cell too."""


def discretise(origin: Array, hits: Array, misses: Array, resolution: float) -> Rays:
    """From world points. A cell that holds both a hit and the end of a miss is a hit."""
    ends, hit_count = _distinct_cells(hits, misses, 1 / resolution)
    return Rays(origin * (1 / resolution) + NUDGE, ends, hit_count)


def marked_tiles(rays: Rays) -> Iterator[tuple[Array, Array]]:
    """Yield disjoint boxes of whole blocks: the lowest cell, and a uint8 array of 0, `MISS` or `HIT`."""
    pending = [(rays, np.array([[-(2**60)] * 3, [2**60] * 3]))]
    while pending:
        rays, box = pending.pop()
        rays = Rays(rays.origin, *_keep_crossing(rays, box))
        shape = box[1] - box[0]
        if not len(rays.ends) or shape.min() <= 0:
            continue
        if math.prod(shape.tolist()) <= MAX_TILE_CELLS:
            marks = np.zeros(shape + np.array([0, 1, 0]), np.uint8)  # odd strides spread over the cache
            _mark(rays, box, marks)
            yield box[0], marks
            continue
        axis, lower, upper = shape.argmax(), box.copy(), box.copy()
        lower[1, axis] = upper[0, axis] = box[0, axis] + shape[axis] // (2 * BLOCK) * BLOCK
        pending += [(rays, lower), (rays, upper)]


@inner
def _cell_of(coordinate: float, per_metre: float) -> int:
    """OctoMap rounds points to float32, which decides the cell of a wall that lies on a boundary."""
    rounded = float(np.float32(coordinate)) if abs(coordinate) < FLOAT32_REACH_M else coordinate
    return math.floor(rounded * per_metre)


@kernel
def _distinct_cells(hits: Array, misses: Array, per_metre: float) -> tuple[Array, int]:
    """The cells of both sets of points, each once, and how many of them hold a hit; those come first."""
    cells = np.empty((len(hits) + len(misses), 3), np.int64)
    size = 16
    while size < 1.5 * len(cells):
        size *= 2
    table = np.zeros(size, np.int32)  # open addressing; holds an index into `cells`, plus one
    hit_count = _add_cells(hits, per_metre, table, cells, np.int64(0))  # type: ignore[arg-type]
    return cells[: _add_cells(misses, per_metre, table, cells, hit_count)], hit_count


@inner
def _add_cells(points: Array, per_metre: float, table: Array, cells: Array, count: int) -> int:
    for i in range(len(points)):
        x, y = _cell_of(points[i, 0], per_metre), _cell_of(points[i, 1], per_metre)
        z = _cell_of(points[i, 2], per_metre)
        slot = (x * 73856093 + y * 19349663 + z * 83492791) & (len(table) - 1)
        while table[slot]:
            known = table[slot] - 1
            if cells[known, 0] == x and cells[known, 1] == y and cells[known, 2] == z:
                break
            slot = (slot + 1) & (len(table) - 1)
        if not table[slot]:
            cells[count, 0], cells[count, 1], cells[count, 2] = x, y, z
            count += 1
            table[slot] = count
    return count


@inner
def _along(rays: Rays, i: int, axis: int) -> float:
    return rays.ends[i, axis] + 0.5 - rays.origin[axis]


@inner
def _clip(rays: Rays, i: int, box: Array) -> tuple[float, float]:
    """The shares of ray `i` at which it enters and leaves `box`; the second is lower if it misses."""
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
def _mark(rays: Rays, box: Array, marks: Array) -> None:
    """Every cell of a ray but its first is entered through a face, so each axis is walked on its own."""
    flat, strides = marks.reshape(-1), (marks.shape[1] * marks.shape[2], marks.shape[2], 1)
    for i in range(len(rays.ends)):
        enter, leave = _clip(rays, i, box)
        for axis in range(3):
            _mark_crossings(rays, i, axis, enter, leave, box, flat, strides)
    x, y, z = math.floor(rays.origin[0]), math.floor(rays.origin[1]), math.floor(rays.origin[2])
    _mark_cell(x, y, z, box, marks, np.uint8(MISS))
    for i in range(rays.hits):
        _mark_cell(rays.ends[i, 0], rays.ends[i, 1], rays.ends[i, 2], box, marks, np.uint8(HIT))


@inner
def _mark_cell(x: int, y: int, z: int, box: Array, marks: Array, mark: np.uint8) -> None:
    if box[0, 0] <= x < box[1, 0] and box[0, 1] <= y < box[1, 1] and box[0, 2] <= z < box[1, 2]:
        marks[x - box[0, 0], y - box[0, 1], z - box[0, 2]] = mark


@inner
def _mark_crossings(
    rays: Rays,
    i: int,
    a: int,
    enter: float,
    leave: float,
    box: Array,
    flat: Array,
    strides: tuple[int, int, int],
) -> None:
    """Mark the cells that ray `i` enters along axis `a`, following the other two axes in fixed point."""
    b, c = (a + 1) % 3, (a + 2) % 3
    along, start = _along(rays, i, a), rays.origin[a] - box[0, a]
    step, backwards = (1, 0) if along > 0 else (-1, 1)
    first = math.floor(start + enter * along - step * 1e-7) + step  # the margin takes in the box's own face
    last = min(max(math.floor(start + leave * along), 0), box[1, a] - box[0, a] - 1)
    count = (last - first) * step + 1
    if count <= 0 or not 0 <= first < box[1, a] - box[0, a]:
        return
    shares = (first + backwards - start) / along, (last + backwards - start) / along
    u, du = _fixed_line(rays, i, b, box, shares, count)
    v, dv = _fixed_line(rays, i, c, box, shares, count)
    at, stride, stride_u, stride_v = first * strides[a], step * strides[a], strides[b], strides[c]
    for _ in range(count):
        flat[np.uint64(at + (u >> 32) * stride_u + (v >> 32) * stride_v)] = MISS
        at, u, v = at + stride, u + du, v + dv


@inner
def _fixed_line(
    rays: Rays, i: int, axis: int, box: Array, shares: tuple[float, float], count: int
) -> tuple[int, int]:
    """A coordinate's first value and step. Both ends are clamped, so rounding cannot lead out of the tile."""
    start, size = rays.origin[axis] - box[0, axis], box[1, axis] - box[0, axis]
    first = min(max(start + shares[0] * _along(rays, i, axis), 1e-6), size - 1e-6)
    last = min(max(start + shares[1] * _along(rays, i, axis), 1e-6), size - 1e-6)
    return int(first * FIXED_ONE), int((last - first) * FIXED_ONE / max(count - 1, 1))
