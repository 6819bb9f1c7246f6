"""Removes surfels that the sensor now sees through: outliers, and obstacles that have gone."""

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.jit import inlined, int64, kernel
from simharness.core.memory import claim
from simharness.core.view import View, may_see_ball, project
from simharness.mappers.oren.octree import ALIVE, FREED, HIT, NONE, ROOT_LEVEL, Octree, hash_cell

CHECK_EVERY = 3  # each surfel is checked on one frame in this many
MISS_ODDS = 3  # what a miss takes from a surfel's odds, to which a hit adds one
MARGIN = 0.5  # leaves that a ray must pass beyond a surfel, besides the noise
FAR_POINTS_MARGIN = 0.1  # the margin for a surfel whose points all came from afar
WINDOW = 0.35  # leaves around its centre that must be seen through too, which protects edges and twigs


@inlined
def _seen_through(
    view: View, x: float, y: float, z: float, resolution: float, margin: float, noise: float
) -> bool:
    """Whether the rays at and around a point passed it, by `margin` leaves and three times the noise."""
    row, column, depth = project(view, x, y, z)
    beyond = depth + margin * resolution + 3 * noise * depth * depth
    if row < 0 or view.free[row, column] <= beyond:
        return False
    height, width = view.free.shape
    stride = 1 + int(WINDOW * resolution * view.fx / max(depth, resolution))
    for down in range(-1, 2):
        for across in range(-1, 2):
            v, u = row + down * stride, column + across * stride
            if not (0 <= v < height and 0 <= u < width) or view.free[v, u] <= beyond:
                return False
    return True


@inlined
def _has_gone(
    surfels: Array, evidence: Array, surfel: int, view: View, resolution: float, noise: float
) -> bool:
    """Count a miss against a surfel if the frame saw through it, and say whether that exhausts its odds."""
    it, known = surfels[surfel], evidence[surfel]
    x, y, z = np.float64(it.x), np.float64(it.y), np.float64(it.z)
    margin = FAR_POINTS_MARGIN if noise and known.weight < 0.7 * known.points else MARGIN
    if it.flags & HIT or not _seen_through(view, x, y, z, resolution, margin, noise):
        return False
    known.odds -= MISS_ODDS
    return known.odds <= 0


def carve(tree: Octree, view: View, frame: int, resolution: float, noise: float) -> Array:
    """Count misses against a share of the surfels in view, and remove those that have had too many.

    A hit in the same frame wins over a miss.

    Args:
        tree: The octree, which is changed in place.
        view: What the frame saw, for points given in leaves.
        frame: The frame's number, which picks the share of the surfels to check.
        resolution: A leaf's side, in metres.
        noise: In 1/m: a depth z is uncertain by `noise` × z² metres.

    Returns:
        The indices of the removed surfels, in ascending order.
    """
    first, work = tree.counts[FREED], (tree, view, frame, resolution, noise)
    second_core.share(_carve_roots, *work, worth_it=view.is_wide)
    removed = tree.freed[first : tree.counts[FREED]]
    removed.sort()  # their order decides where new surfels are kept
    return removed.copy()


@kernel
def _carve_roots(
    tree: Octree, view: View, frame: int, resolution: float, noise: float, counter: Array
) -> None:
    children, boxes, freed = tree.children, tree.boxes, tree.counts[FREED:]
    stack = np.empty((8 * (ROOT_LEVEL + 1), 2), np.int64)
    while True:
        slot = claim(counter)
        if slot >= len(tree.roots):
            return
        stack[0, 0], stack[0, 1] = tree.roots[slot, 3], ROOT_LEVEL
        top = int64(tree.roots[slot, 3] != NONE)
        while top:
            top -= 1
            group, level = stack[top, 0], stack[top, 1]
            if level == 2 and (hash_cell(group, 0, 0) + frame) % CHECK_EVERY:
                continue
            if level >= 1:
                x, y = (boxes[group, 0] + boxes[group, 3]) / 2, (boxes[group, 1] + boxes[group, 4]) / 2
                z = (boxes[group, 2] + boxes[group, 5]) / 2
                empty = boxes[group, 0] > boxes[group, 3]
                if empty or not may_see_ball(view, x, y, z, 1.8 * (1 << level) * resolution):
                    continue
            for index in range(8):
                child = children[group, index]
                if child >= 0 and level > 0:
                    stack[top, 0], stack[top, 1] = child, level - 1
                    top += 1
                elif child >= 0 and _has_gone(tree.surfels, tree.evidence, child, view, resolution, noise):
                    tree.surfels[child].flags &= ~ALIVE
                    children[group, index] = NONE
                    tree.freed[claim(freed)] = child
