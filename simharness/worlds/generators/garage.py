"""An underground garage on two levels, joined only by a ramp along its north wall."""

from functools import partial

import numpy as np

from simharness.worlds.generators.shapes import ExtraClutter, Shapes

LENGTH, WIDTH = 42.0, 26.0
HEADROOM, SLAB = 3.1, 0.3
STOREY = HEADROOM + SLAB
WALL = 0.3
BAY = 2.6
RAMP_SOUTH = 21.6
ROWS = (2.6, 13.6)  # the middle of each row of bays; lanes run north of each
PILLAR = (0.55, 0.55, HEADROOM)
PILLAR_ROWS = (4.8, 11.4, 15.8)


def build(shapes: Shapes, rng: np.random.Generator) -> ExtraClutter:
    """Add the garage to `shapes`, drawing from `rng`, and return how to add more cars and pillars."""
    foot = rng.uniform(10.0, 14.0)
    head = foot + rng.uniform(19.0, 21.0)
    _shell(shapes)
    _ramp(shapes, foot, head)
    for floor in (0.0, STOREY):
        _structure(shapes, rng, floor)
        _parking(shapes, rng, floor)
    return ExtraClutter(partial(_stray, shapes), len(shapes.obstacles))


def _stray(shapes: Shapes, rng: np.random.Generator) -> None:
    """A pillar or a badly parked car, on either level."""
    is_pillar, floor = rng.random() < 0.4, rng.choice([0.0, STOREY])
    margin = 0.3 if is_pillar else 2.5
    base = np.append(rng.uniform(margin, [LENGTH - margin, RAMP_SOUTH - margin]), floor)
    if is_pillar:
        shapes.block(base, PILLAR)
    else:
        _car(shapes, rng, base, rng.uniform(0, 2 * np.pi))


def _shell(shapes: Shapes) -> None:
    top = STOREY + HEADROOM
    shapes.box((-2, -2, -SLAB), (LENGTH + 2, WIDTH + 2, 0))
    shapes.box((-0.5, -0.5, top), (LENGTH + 0.5, WIDTH + 0.5, top + SLAB))
    for y in (-WALL, WIDTH):
        shapes.box((-WALL, y, 0), (LENGTH + WALL, y + WALL, top))
    for x in (-WALL, LENGTH):
        shapes.box((x, -0.1, 0), (x + WALL, WIDTH + 0.1, top))


def _ramp(shapes: Shapes, foot: float, head: float) -> None:
    """The ramp rising from x = `foot` to `head`, its walls, and the upper deck around its opening."""
    profile = [(foot, 0.0), (head, 0.0), (head, STOREY)]
    shapes.loft([[(x, y, z) for x, z in profile] for y in (RAMP_SOUTH - 0.1, WIDTH + 0.1)])
    opening = foot + 2.0
    shapes.box((-0.1, -0.1, HEADROOM), (LENGTH + 0.1, RAMP_SOUTH, STOREY))
    shapes.box((-0.1, RAMP_SOUTH - 0.1, HEADROOM), (opening, WIDTH + 0.1, STOREY))
    shapes.box((head - 0.01, RAMP_SOUTH - 0.1, HEADROOM), (LENGTH + 0.1, WIDTH + 0.1, STOREY))
    shapes.box((foot, RAMP_SOUTH - 0.25, 0), (head, RAMP_SOUTH + 0.01, STOREY + 1.1))
    shapes.box((opening - 0.2, RAMP_SOUTH - 0.1, STOREY), (opening, WIDTH + 0.1, STOREY + 1.1))


def _structure(shapes: Shapes, rng: np.random.Generator, floor: float) -> None:
    """Pillars at every third bay with beams across them, and services hung under the beams."""
    ceiling = floor + HEADROOM
    for x in 1.5 + BAY * np.arange(3, 15, 3):
        shapes.box((x - 0.2, -0.1, ceiling - 0.4), (x + 0.2, RAMP_SOUTH - 0.1, ceiling + 0.05))
        for y in PILLAR_ROWS:
            with shapes.obstacle():
                shapes.block((x, y, floor), PILLAR)
    for lane in (8.0, 18.5):
        y = lane + rng.uniform(-2.0, 1.5)
        for offset, radius in ((0.0, 0.09), (0.3, 0.05), (0.5, 0.05)):
            shapes.tube([(x, y + offset, ceiling - 0.5) for x in np.linspace(0, LENGTH, 12)], radius)
    duct = rng.uniform(0.6, 3.0)
    shapes.box((0, duct, ceiling - 0.75), (LENGTH, duct + 0.8, ceiling - 0.38))


def _parking(shapes: Shapes, rng: np.random.Generator, floor: float) -> None:
    for y in ROWS:
        bays = range(15) if y == ROWS[0] else range(2, 13)  # lanes turn around the ends of the middle row
        for bay in bays:
            x = 1.5 + BAY * (bay + 0.5)
            shapes.block((x, y - 2.2, floor), (1.5, 0.15, 0.1))  # a wheel stop
            if rng.random() < 0.7:
                yaw = rng.choice([-1, 1]) * np.pi / 2 + rng.normal(0, 0.025)
                with shapes.obstacle():
                    _car(shapes, rng, np.array([x, y + rng.uniform(0.0, 0.3), floor]), yaw)


def _car(shapes: Shapes, rng: np.random.Generator, base: np.ndarray, yaw: float) -> None:
    forward, left, up = np.array([[np.cos(yaw), np.sin(yaw), 0], [-np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
    length, is_van = rng.uniform(3.9, 4.6), rng.random() < 0.2
    share, height, taper = (0.78, 1.05, 0.88) if is_van else (0.58, rng.uniform(0.52, 0.7), 0.62)
    shapes.block(base + 0.24 * up, (length, 1.78, 0.64), yaw, (0.96, 0.97))
    cabin = base - 0.08 * length * forward + 0.87 * up
    shapes.block(cabin, (share * length, 1.68, height), yaw, (taper, 0.82))
    for along in (-0.31, 0.31):
        for side in (-left, left):
            hub = base + along * length * forward + 0.31 * up
            shapes.tube([hub + 0.7 * side, hub + 0.92 * side], 0.33, sides=12)
