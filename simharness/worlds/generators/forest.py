"""A mixed forest on uneven ground: leaning trunks, low branches, bushes, and crowns overhead."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from simharness.core.arrays import Array
from simharness.worlds.generators.shapes import ExtraClutter, Shapes

GROUND = np.array([[-2.0, -2.0], [94.0, 32.0]])
RELIEF_M = 0.4
TREES_PER_M2 = 0.15
BUSHES_PER_M2 = 0.04
STEM_SPACING_M = 1.2
CROWN_BASE_M = 4.6  # above the flight bounds
TWIG_RADIUS_M = 0.025
CLEARINGS = np.array([[2.0, 15.0], [90.0, 15.0]])  # the reference start and goal; nothing joins them
CLEARING_RADIUS_M = 2.8


def build(shapes: Shapes, rng: np.random.Generator) -> ExtraClutter:
    """Add the forest to `shapes`, drawing from `rng`, and return how to add more trees and bushes."""
    height_at = add_ground(shapes, rng, GROUND)
    area = np.ptp(GROUND, axis=0).prod()
    trees, bushes = int(np.ceil(TREES_PER_M2 * area)), round(BUSHES_PER_M2 * area)
    spots = _scatter(rng, trees + bushes)
    feet = np.column_stack([spots, height_at(spots)])
    for number, foot in enumerate(feet):
        with shapes.obstacle():
            (_tree if number < trees else _bush)(shapes, rng, foot)
    return ExtraClutter(planter(shapes, GROUND, height_at, trees / len(feet)), len(feet))


def planter(
    shapes: Shapes, ground: Array, height_at: RegularGridInterpolator, tree_share: float
) -> Callable[[np.random.Generator], None]:
    """Make a function that adds one tree or bush at a random spot.

    Args:
        shapes: The mesh to add to.
        ground: The lower and upper corner of the ground in plan, (2, 2), in metres.
        height_at: What `add_ground` returned.
        tree_share: The chance of a tree and not a bush.
    """

    def plant(rng: np.random.Generator) -> None:
        spot = rng.uniform(ground[0] + 0.4, ground[1] - 0.4)
        (_tree if rng.random() < tree_share else _bush)(shapes, rng, np.append(spot, height_at(spot)))

    return plant


def add_ground(shapes: Shapes, rng: np.random.Generator, ground: Array) -> RegularGridInterpolator:
    """Add uneven ground to `shapes`, and return a function that gives its height at any (x, y).

    It lies between the (2, 2) corners of `ground`, and is a sum of long and short waves drawn from `rng`.
    """
    xs, ys = np.linspace(ground[0, 0], ground[1, 0], 65), np.linspace(ground[0, 1], ground[1, 1], 24)
    heights = np.zeros((len(xs), len(ys)))
    for wavelength in np.geomspace(5, 35, 12):
        heading, phase = rng.uniform(0, 2 * np.pi, 2)
        along = xs[:, None] * np.cos(heading) + ys * np.sin(heading)
        heights += np.sqrt(wavelength) * np.sin(2 * np.pi * along / wavelength + phase)
    heights *= RELIEF_M / np.abs(heights).max()
    shapes.terrain(xs, ys, heights, bottom=-1.0)
    return RegularGridInterpolator((xs, ys), heights)


def _scatter(rng: np.random.Generator, count: int) -> Array:
    """Uniformly random spots, (count, 2), that keep off each other and the clearings."""
    spots = np.empty((0, 2))
    while len(spots) < count:
        spot = rng.uniform(GROUND[0] + 0.4, GROUND[1] - 0.4)
        crowded = (np.linalg.norm(spots - spot, axis=1) < STEM_SPACING_M).any()
        if not crowded and np.linalg.norm(CLEARINGS - spot, axis=1).min() > CLEARING_RADIUS_M:
            spots = np.vstack([spots, spot])
    return spots


def _tree(shapes: Shapes, rng: np.random.Generator, foot: Array) -> None:
    height, radius = rng.uniform(7.0, 10.0), rng.uniform(0.1, 0.28)
    lean = np.append(_heading(rng) * np.tan(np.radians(rng.uniform(0, 9))), 1.0)
    rises = np.array([-0.3, 0.6, 3.5, height])
    spine = foot + rises[:, None] * lean
    spine[2, :2] += rng.normal(0, 0.06, 2)
    shapes.tube(spine, radius * np.array([1.4, 1.0, 0.85, 0.4]), sides=8)

    for rise in rng.uniform(1.2, 4.2, rng.integers(1, 5)):
        root = np.array([np.interp(rise, rises, spine[:, axis]) for axis in range(3)])
        reach = np.append(_heading(rng), rng.uniform(-0.1, 0.6)) * rng.uniform(0.6, 1.5)
        shapes.tube([root, root + reach], [rng.uniform(TWIG_RADIUS_M, 0.06), TWIG_RADIUS_M], sides=6)

    base, spread = CROWN_BASE_M + rng.uniform(0, 1.2), rng.uniform(1.2, 2.1)
    if rng.random() < 0.45:  # a conifer, in two tiers
        levels = np.linspace(base, height + 1.5, 3)[[0, 1, 1, 2]] + [0, 0.3, 0.3, 0]
        axis = np.column_stack([foot[:2] + levels[:, None] * lean[:2], levels + 0.4])
        shapes.tube(axis, spread * np.array([1.0, 0.35, 0.7, 0.02]), sides=7)
    else:
        half = (height + 1.0 - base) / 2
        centre = np.append(foot[:2] + (base + half) * lean[:2], base + half)
        shapes.blob(centre, (spread, spread, half), rng, points=26)


def _bush(shapes: Shapes, rng: np.random.Generator, foot: Array) -> None:
    radii = rng.uniform([0.5, 0.5, 0.45], [1.1, 1.1, 0.95])
    shapes.blob((foot[0], foot[1], foot[2] + 0.4 * radii[2]), radii, rng, points=36)


def _heading(rng: np.random.Generator) -> Array:
    angle = rng.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle)])
