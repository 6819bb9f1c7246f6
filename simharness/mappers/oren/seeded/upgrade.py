"""Readies a map of stored vertices, whose surfels have no shapes, for the seeded model."""

import numpy as np

from simharness.mappers.oren.fitting import FULL_DISC
from simharness.mappers.oren.octree import SPREAD, SPREAD_UNIT, Octree

DISC_VARIANCE, BALL_VARIANCE = 0.06, 0.02  # in leaves²: about what points show that cross a leaf, or clip it


def assume_shapes(tree: Octree) -> None:
    """Take each surfel's points to have filled its disc. It shows once they are refitted."""
    surfels, evidence = tree.surfels, tree.evidence
    is_disc = surfels["radius"] > 0
    variance = np.where(surfels["radius"] == FULL_DISC, DISC_VARIANCE, BALL_VARIANCE) / SPREAD_UNIT
    for a, b in map(tuple, SPREAD):
        evidence[a + b] = variance * (
            (a == b) - is_disc * (surfels[f"n{a}"] / 127) * (surfels[f"n{b}"] / 127)
        )
