"""A frame's changed surfels, as candidates for being nearest to a point. Lengths are in leaves.

They are the columns of one table, and each group of the octree works on a range of them. The loops over a
range have no branches and unsigned indices, so that they compile to vector instructions.
"""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel, pointer
from simharness.mappers.oren.octree import ALIVE, NONE, ROOT_LEVEL

SURFEL, MOVE, SCRATCH, KEPT = 3, 4, 5, 6  # rows of the table, after x, y and z. A removed surfel is NONE.
FAR_MOVE = 0.3  # after such a move, what was seeded from a surfel is revisited even if another is nearer


class Candidates(NamedTuple):
    table: Array
    begin: int
    end: int


@kernel
def candidate_table(surfels: Array, changed: Array, moves: Array) -> Array:
    """It begins with all of them, and has room for a range at each level of the tree."""
    table = np.empty((KEPT + 1, (ROOT_LEVEL + 2) * len(changed)))
    for at in range(len(changed)):
        it = surfels[changed[at]]
        table[0, at], table[1, at], table[2, at] = it.x, it.y, it.z
        table[SURFEL, at], table[MOVE, at] = changed[at] if it.flags & ALIVE else NONE, moves[at] + 1e-3
    return table


@inner
def nearest_candidate(among: Candidates, x: float, y: float, z: float, site: int, least: float) -> int:
    """The nearest live one, or `site` if none is nearer than its squared distance `least`."""
    table, begin, end = among.table, np.uint64(among.begin), np.uint64(among.end)
    xs, ys, zs, squares, nearer = table[0], table[1], table[2], table[SCRATCH], 0
    for at in range(begin, end):
        squares[at] = squared = (x - xs[at]) ** 2 + (y - ys[at]) ** 2 + (z - zs[at]) ** 2
        nearer += squared < least
    for at in range(begin, end if nearer else begin):
        if squares[at] < least and table[SURFEL, at] >= 0:
            site, least = int(table[SURFEL, at]), squares[at]
    return site


@inner
def narrow(among: Candidates, x: float, y: float, z: float, half: float, reach: float) -> int:
    """Copy to `among.end` onwards those that matter to the cube centred on (x, y, z); return their end.

    Meanwhile the scratch row holds each one's squared distance to the centre, or infinity once it is dropped.
    """
    table, begin, end = among.table, np.uint64(among.begin), np.uint64(among.end)
    xs, ys, zs, moves, squares = table[0], table[1], table[2], table[MOVE], table[SCRATCH]
    count = 0
    for at in range(begin, end):
        dx, dy, dz = abs(xs[at] - x), abs(ys[at] - y), abs(zs[at] - z)
        gap = max(dx - half, 0.0) ** 2 + max(dy - half, 0.0) ** 2 + max(dz - half, 0.0) ** 2
        matters = gap <= (reach + moves[at]) ** 2
        squares[at] = dx * dx + dy * dy + dz * dz if matters else np.inf
        count += matters
    if count >= 3:
        _drop_outdone(among, half)
    last, kept = end, pointer(table[KEPT].ctypes.data, np.uint64)  # that row holds indices
    for at in range(begin, end if count else begin):
        kept[last] = at
        last += np.uint64(squares[at] < np.inf)
    for to in range(end, last):
        for row in range(SCRATCH):
            table[row, to] = table[row, kept[to]]
    return int64(last)


@inner
def _drop_outdone(among: Candidates, half: float) -> None:
    """Drop one if the whole cube lies on the closest one's side of the plane halfway between them."""
    table, begin, end = among.table, np.uint64(among.begin), np.uint64(among.end)
    xs, ys, zs, moves, squares = table[0], table[1], table[2], table[MOVE], table[SCRATCH]
    closest, least = begin, np.inf
    for at in range(begin, end):
        if squares[at] < least and table[SURFEL, at] >= 0:
            closest, least = np.uint64(at), squares[at]
    x, y, z = xs[closest], ys[closest], zs[closest]
    for at in range(begin, end if least < np.inf else begin):
        apart = abs(xs[at] - x) + abs(ys[at] - y) + abs(zs[at] - z)
        matters = (squares[at] - least <= 2 * half * apart + 1e-6) | (moves[at] > FAR_MOVE)
        squares[at] += 0.0 if matters else np.inf  # a conditional store is slow on some processors
