"""Keeps every vertex seeded from its nearest surfel.

One descent carries the frame's changed surfels down the tree, dropping those that cannot be nearest to
anything in a subtree, so the work follows what changed and not the size of the map. Lengths are in leaves.
"""

import math
from concurrent.futures import Executor

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.mappers.oren.candidates import SURFEL, Candidates, candidate_table, narrow, nearest_candidate
from simharness.mappers.oren.nearest import distance_to, nearest_surfel, squared_to
from simharness.mappers.oren.octree import (
    ALIVE,
    CHANGED,
    NONE,
    OWN_REACH,
    OWNED,
    REACH,
    ROOT_LEVEL,
    ROOT_SHIFT,
    Octree,
    as_probe,
    child_corner,
    in_units,
)

LATTICE_VERTICES = 27
MIN_SPLIT_LEVEL = 2  # empty octants are split down to a side of two leaves
SHARED_LEVEL = 2  # two cores share out the groups of this level as a chequerboard
# A visit is a row of int64: group, level, the group's lower corner, and a range of candidates.
GROUP, LEVEL, X, Y, Z, BEGIN, END = range(7)


@inner
def _best_site(surfels: Array, site: int, x: float, y: float, z: float, changed: Candidates) -> int:
    """The nearest surfel, given the one that was nearest before. NONE if that is gone: it takes a search."""
    if site == NONE or not surfels[site].flags & ALIVE:
        return NONE
    return nearest_candidate(changed, x, y, z, site, squared_to(surfels, site, x, y, z))


@inner
def _reach_to(surfels: Array, site: int, x: float, y: float, z: float) -> float:
    return np.inf if site == NONE else squared_to(surfels, site, x, y, z)


@inner
def _seed_vertices(
    tree: Octree, group: int, side: int, x: int, y: int, z: int, changed: Candidates, hint: int
) -> tuple[float, int]:
    """Reseed the vertices that a group owns. Returns the largest squared distance, and a new hint."""
    owned, reach = tree.lattice[group, OWNED], 0.0
    for at in range(LATTICE_VERTICES):
        if not owned >> at & 1:
            continue
        vertex = tree.lattice[group, at]
        px, py, pz = float(x + at // 9 * side), float(y + at // 3 % 3 * side), float(z + at % 3 * side)
        old = int64(tree.sites[vertex])
        site = _best_site(tree.surfels, old, px, py, pz, changed)
        site = hint = nearest_surfel(tree, px, py, pz, hint) if site == NONE else site
        reach = max(reach, _reach_to(tree.surfels, site, px, py, pz))
        if site != old or site == NONE or tree.surfels[site].flags & CHANGED:
            tree.sites[vertex] = site
            for column, value in enumerate(distance_to(tree.surfels, site, px, py, pz)):
                tree.values[vertex, column] = in_units(value, column, 0.5)
    return reach, hint


@inner
def _seed_probes(
    tree: Octree, group: int, side: int, x: int, y: int, z: int, changed: Candidates, hint: int
) -> float:
    """Find the surfel nearest to the centre of each empty child. Returns the largest squared distance."""
    reach = 0.0
    for child in range(8):
        if tree.children[group, child] >= 0:
            continue
        px, py = x + ((child >> 2) + 0.5) * side, y + ((child >> 1 & 1) + 0.5) * side
        pz = z + ((child & 1) + 0.5) * side
        site = _best_site(tree.surfels, as_probe(int64(tree.children[group, child])), px, py, pz, changed)
        site = hint = nearest_surfel(tree, px, py, pz, hint) if site == NONE else site
        reach = max(reach, _reach_to(tree.surfels, site, px, py, pz))
        tree.children[group, child] = as_probe(site)
    return reach


@inner
def seed_group(
    tree: Octree, group: int, level: int, x: int, y: int, z: int, changed: Candidates, hint: int
) -> None:
    """Update the vertices that a group owns, and the probes at the centres of its empty children."""
    if level == 0:  # its children are surfels, and any of them is a near first guess
        for child in range(8):
            hint = max(hint, tree.children[group, child])
    reach, hint = _seed_vertices(tree, group, 1 << level, x, y, z, changed, hint)
    if level >= MIN_SPLIT_LEVEL:
        reach = max(reach, _seed_probes(tree, group, 1 << level, x, y, z, changed, hint))
    tree.boxes[group, OWN_REACH] = math.sqrt(reach)


@inner
def set_visit(visits: Array, row: int, group: int, level: int, x: int, y: int, z: int) -> None:
    visits[row, GROUP], visits[row, LEVEL], visits[row, X], visits[row, Y], visits[row, Z] = (
        group,
        level,
        x,
        y,
        z,
    )


@inner
def list_roots(roots: Array, visits: Array) -> int:
    """Start a list of visits with the roots, and return how many there are."""
    count = 0
    for slot in range(len(roots)):
        if roots[slot, 3] != NONE:
            x, y, z = roots[slot, 0] << ROOT_SHIFT, roots[slot, 1] << ROOT_SHIFT, roots[slot, 2] << ROOT_SHIFT
            set_visit(visits, count, int64(roots[slot, 3]), int64(ROOT_LEVEL), x, y, z)
            count += 1
    return count


@inner
def update_reach(children: Array, boxes: Array, group: int, level: int) -> None:
    """Call it on children before their parents."""
    reach = boxes[group, OWN_REACH]
    for child in range(8 if level > 0 else 0):
        if children[group, child] >= 0:
            reach = max(reach, boxes[children[group, child], REACH])
    boxes[group, REACH] = reach


def reseed(tree: Octree, changed: Array, moves: Array, second_core: Executor) -> None:
    """Bring vertices up to date with the `changed` surfels, removed ones included."""
    other = second_core.submit(_reseed_half, tree, changed, moves, 1)
    own = _reseed_half(tree, changed, moves, 0)
    _finish(tree, changed, np.concatenate([own, other.result()]))


@kernel
def _reseed_half(tree: Octree, changed: Array, moves: Array, half_of: int) -> Array:
    """Returns the groups seeded, parents first. The two halves write to no group or vertex in common."""
    visits = np.empty((len(tree.children), 2), np.int32)
    table = candidate_table(tree.surfels, changed, moves)
    stack = np.empty((len(tree.roots) + 64, 7), np.int64)
    top, count = list_roots(tree.roots, stack), 0
    for row in range(top):
        stack[row, BEGIN], stack[row, END] = 0, len(changed)
    while top:
        top -= 1
        group, level, begin = stack[top, GROUP], stack[top, LEVEL], stack[top, END]
        x, y, z, half = stack[top, X], stack[top, Y], stack[top, Z], float(1 << level)
        reach = np.float64(tree.boxes[group, REACH])
        end = narrow(Candidates(table, stack[top, BEGIN], begin), x + half, y + half, z + half, half, reach)
        if end == begin and reach < np.inf:
            continue
        if level <= SHARED_LEVEL or half_of == 0:
            hint = int64(table[SURFEL, begin]) if end > begin else NONE
            seed_group(tree, group, level, x, y, z, Candidates(table, begin, end), hint)
            visits[count, GROUP], visits[count, LEVEL] = group, level
            count += 1
        for child in range(8 if level > 0 else 0):
            mine = level != SHARED_LEVEL + 1 or (child ^ child >> 1 ^ child >> 2) & 1 == half_of
            if mine and tree.children[group, child] >= 0:
                i, j, k = child_corner(x, y, z, level, child)
                set_visit(stack, top, int64(tree.children[group, child]), level - 1, i, j, k)
                stack[top, BEGIN], stack[top, END] = begin, end
                top += 1
    return visits[:count]


@kernel
def _finish(tree: Octree, changed: Array, visits: Array) -> None:
    for surfel in changed:
        tree.surfels[surfel].flags &= ~CHANGED
    for row in range(len(visits) - 1, -1, -1):
        update_reach(tree.children, tree.boxes, int64(visits[row, GROUP]), int64(visits[row, LEVEL]))
