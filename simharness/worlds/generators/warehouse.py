"""A warehouse: a hall of open pallet racks, then doorways into a dispatch hall with a mezzanine."""

from functools import partial

import numpy as np

from simharness.worlds.generators.shapes import ExtraClutter, Shapes

LENGTH, WIDTH, HEIGHT = 56.0, 26.0, 6.2
WALL = 0.25
PARTITION_X = 38.0
BAY, RACK_DEPTH = 2.8, 1.1
BAYS = 10
BEAM_LEVELS = (1.8, 3.6)
RACK_HEIGHT = 5.4
DECK = 3.0
DECK_CORNER = (45.0, 14.0)


def build(shapes: Shapes, rng: np.random.Generator) -> ExtraClutter:
    """Add the warehouse to `shapes`, drawing from `rng`, and return how to add more stacks of pallets."""
    _shell(shapes)
    _partition(shapes, rng)
    first_x, cross_aisle = rng.uniform(5.0, 6.0), rng.integers(3, BAYS - 3)
    pairs = [y + offset for y in (4.75, 10.5, 16.25) for offset in (0.0, RACK_DEPTH + 0.15)]
    for y in (0.2, *pairs, 22.0, 22.0 + RACK_DEPTH + 0.15):
        _rack(shapes, rng, first_x + BAY * np.arange(cross_aisle + 1), y)
        _rack(shapes, rng, first_x + BAY * np.arange(cross_aisle + 1, BAYS + 1), y)
    _mezzanine(shapes, rng)
    for x in np.arange(43.0, 55.0, 1.6):  # goods staged for dispatch
        for y in (1.5, 2.9, 8.0):
            if rng.random() < 0.6:
                with shapes.obstacle():
                    _pallet(shapes, rng, x, y, 0.0, tallest=2.0)
    return ExtraClutter(partial(_stack, shapes), len(shapes.obstacles) // 4)


def _stack(shapes: Shapes, rng: np.random.Generator) -> None:
    """Pallets stacked to about the height of the racks, anywhere on the floor."""
    (x, y), z = rng.uniform(0.7, [LENGTH - 0.7, WIDTH - 0.7]), 0.0
    while z < HEIGHT - 2.0:
        z = _pallet(shapes, rng, x, y, z, tallest=1.4) - 0.01


def _shell(shapes: Shapes) -> None:
    shapes.box((-2, -2, -0.3), (LENGTH + 2, WIDTH + 2, 0))
    shapes.box((-0.5, -0.5, HEIGHT), (LENGTH + 0.5, WIDTH + 0.5, HEIGHT + 0.2))
    for y in (-WALL, WIDTH):
        shapes.box((-WALL, y, 0), (LENGTH + WALL, y + WALL, HEIGHT))
    for x in (-WALL, LENGTH):
        shapes.box((x, -0.1, 0), (x + WALL, WIDTH + 0.1, HEIGHT))
    for x in np.arange(7.0, LENGTH, 7.0):
        shapes.box((x - 0.12, -0.1, HEIGHT - 0.5), (x + 0.12, WIDTH + 0.1, HEIGHT + 0.05))


def _partition(shapes: Shapes, rng: np.random.Generator) -> None:
    """A full-height wall with two doorways, both far from the direct line."""
    first, second = rng.uniform(1.2, 2.4), rng.uniform(7.0, 8.0)
    doors = [(first, first + 2.4), (second, second + 3.0)]
    for south, north in ((-0.1, doors[0][0]), (doors[0][1], doors[1][0]), (doors[1][1], WIDTH + 0.1)):
        shapes.box((PARTITION_X, south, 0), (PARTITION_X + WALL, north, HEIGHT))
    for south, north in doors:
        shapes.box((PARTITION_X, south - 0.05, 3.4), (PARTITION_X + WALL, north + 0.05, HEIGHT))


def _rack(shapes: Shapes, rng: np.random.Generator, frames: np.ndarray, front: float) -> None:
    """One run of racking: braced upright frames at each x in `frames`, beams between them, pallets."""
    faces = front, front + RACK_DEPTH
    for x in frames:
        for y in faces:
            shapes.block((x, y, 0), (0.09, 0.09, RACK_HEIGHT))
        for brace, z in enumerate(np.arange(0.2, RACK_HEIGHT - 1.2, 1.25)):
            shapes.tube([(x, faces[brace % 2], z), (x, faces[1 - brace % 2], z + 1.25)], 0.03, sides=4)
    for x in frames[:-1]:
        for z in BEAM_LEVELS:
            for y in faces:
                shapes.box((x, y - 0.03, z - 0.12), (x + BAY, y + 0.03, z))
        for z in (0.0, *BEAM_LEVELS):
            for slot in (0.27, 0.73):
                if rng.random() < 0.75:
                    with shapes.obstacle():
                        _pallet(shapes, rng, x + slot * BAY, front + RACK_DEPTH / 2, z, tallest=1.4)


def _pallet(shapes: Shapes, rng: np.random.Generator, x: float, y: float, z: float, tallest: float) -> float:
    """Add a loaded pallet, and return the height of the top of its load."""
    for runner in (-0.45, 0.45):
        shapes.block((x + runner, y, z), (0.1, 1.18, 0.11))
    shapes.block((x, y, z + 0.1), (1.0, 1.2, 0.04))
    load = rng.uniform([0.8, 0.9, 0.6], [1.0, 1.1, tallest])
    shapes.block((x, y, z + 0.13), load, yaw=rng.normal(0, 0.04))
    return z + 0.13 + load[2]


def _mezzanine(shapes: Shapes, rng: np.random.Generator) -> None:
    """A deck on columns in the north-east corner, with railings, a stair and goods on both levels."""
    west, south = DECK_CORNER
    shapes.box((west, south, DECK - 0.25), (LENGTH + 0.1, WIDTH + 0.1, DECK))
    for x in np.arange(west + 0.2, LENGTH - 1, 5.0):
        for y in np.arange(south + 0.2, WIDTH, 5.6):
            shapes.block((x, y, 0), (0.2, 0.2, DECK - 0.1))
    _railing(shapes, (west, south), (LENGTH, south))
    _railing(shapes, (west, south), (west, WIDTH - 1.4))
    for step in range(1, 16):
        shapes.block((west - 0.28 * (15.5 - step), WIDTH - 0.7, DECK * step / 15 - 0.06), (0.3, 1.2, 0.06))
    for y in (WIDTH - 1.3, WIDTH - 0.1):
        shapes.tube([(west - 4.4, y, 0), (west, y, DECK - 0.1)], 0.1, sides=4)
    for z in (0.0, DECK):
        for x in west + np.array([1.5, 3.0, 6.8, 8.3]):
            for y in south + np.array([1.6, 4.4]):
                if rng.random() < 0.6:
                    with shapes.obstacle():
                        _pallet(shapes, rng, x, y, z, tallest=1.5)


def _railing(shapes: Shapes, first: tuple[float, float], last: tuple[float, float]) -> None:
    for x, y in np.linspace(first, last, 8):
        shapes.tube([(x, y, DECK - 0.1), (x, y, DECK + 1.1)], 0.03, sides=6)
    for z in (DECK + 0.55, DECK + 1.1):
        shapes.tube([(*first, z), (*last, z)], 0.03, sides=6)
