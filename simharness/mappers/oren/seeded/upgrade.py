"""Readies a map of stored vertices, whose surfels have no shapes, for the seeded model."""

import numpy as np

from simharness.mappers.oren.fitting import FULL_DISC, refit
from simharness.mappers.oren.octree import NONE, ROOT_LEVEL, SPREAD, SPREAD_UNIT, Octree

CHILD_OFFSETS = np.indices((2, 2, 2)).reshape(3, -1).T
DISC_VARIANCE, BALL_VARIANCE = 0.06, 0.02  # in leaves²: about what points show that cross a leaf, or clip it


def assume_shapes(tree: Octree) -> None:
    """Take each surfel's points to have filled its disc, and refit it."""
    surfels, evidence = tree.surfels, tree.evidence
    is_disc = surfels["radius"] > 0
    variance = np.where(surfels["radius"] == FULL_DISC, DISC_VARIANCE, BALL_VARIANCE) / SPREAD_UNIT
    for a, b in map(tuple, SPREAD):
        evidence[a + b] = variance * (
            (a == b) - is_disc * (surfels[f"n{a}"] / 127) * (surfels[f"n{b}"] / 127)
        )
    evidence["reviewed"] = 0
    cells, below = np.hsplit(tree.roots[tree.roots[:, 3] != NONE].astype(np.int64), [3])
    for _ in range(ROOT_LEVEL + 1):
        parents, children = np.nonzero(tree.children[below.ravel()] >= 0)
        cells, below = (
            2 * cells[parents] + CHILD_OFFSETS[children],
            tree.children[below.ravel()[parents], children],
        )
    refit(tree, cells, below.astype(np.int64))
