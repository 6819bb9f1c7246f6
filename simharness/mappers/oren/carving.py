"""Removes surfels that the sensor now sees through: outliers, and obstacles that have gone."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, kernel
from simharness.core.view import View, may_see_ball, project
from simharness.mappers.oren.octree import ALIVE, FREED, HIT, NONE, ROOT_LEVEL, Octree, hash_cell

TURNS = 3  # each surfel is looked at on one frame in this many
MISS_ODDS = 3
MARGIN = 0.5  # leaves that a ray must pass beyond a surfel, besides the noise
DOUBTFUL_MARGIN = 0.1  # for a surfel whose points all came from afar
WINDOW = 0.35  # leaves around its centre that must be seen through too, which protects edges and twigs


@inlined
def _seen_through(
    view: View, x: float, y: float, z: float, resolution: float, margin: float, noise: float
) -> bool:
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


@kernel
def carve(tree: Octree, view: View, frame: int, resolution: float, noise: float) -> Array:
    """Count misses against this frame's share of the surfels in view, and return those removed.

    A hit in the same frame wins over a miss. `noise` is in 1/m.
    """
    children, boxes = tree.children, tree.boxes
    first = tree.counts[FREED]
    stack = np.empty((len(tree.roots) + 64, 2), np.int64)
    top = 0
    for slot in range(len(tree.roots)):
        if tree.roots[slot, 3] != NONE:
            stack[top, 0], stack[top, 1] = tree.roots[slot, 3], ROOT_LEVEL
            top += 1
    while top:
        top -= 1
        group, level = stack[top, 0], stack[top, 1]
        if level == 2 and (hash_cell(group, 0, 0) + frame) % TURNS:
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
            elif child >= 0:
                it, known = tree.surfels[child], tree.evidence[child]
                x, y, z = np.float64(it.x), np.float64(it.y), np.float64(it.z)
                margin = DOUBTFUL_MARGIN if noise and known.weight < 0.7 * known.points else MARGIN
                if it.flags & HIT or not _seen_through(view, x, y, z, resolution, margin, noise):
                    continue
                tree.evidence[child].odds -= MISS_ODDS
                if tree.evidence[child].odds <= 0:
                    it.flags &= ~ALIVE
                    children[group, index] = NONE
                    tree.freed[tree.counts[FREED]] = child
                    tree.counts[FREED] += 1
    return tree.freed[first : tree.counts[FREED]].copy()
