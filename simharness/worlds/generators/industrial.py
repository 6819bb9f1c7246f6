"""A process plant: tanks, pipe racks, gantry cranes, containers and buildings.

The direct line from start to goal runs into a yard that buildings close on three sides.
"""

from functools import partial

import numpy as np

from simharness.worlds.generators.shapes import ExtraClutter, Shapes

LENGTH, WIDTH = 70.0, 36.0
CONTAINER = (6.06, 2.44, 2.59)
TALL = 7.0  # above the flight bounds
TRIES = 300  # to find vacant ground


def build(shapes: Shapes, rng: np.random.Generator) -> ExtraClutter:
    """Add the plant to `shapes`, drawing from `rng`, and return how to add more equipment."""
    shapes.box((-2, -2, -0.3), (LENGTH + 2, WIDTH + 2, 0))
    _dead_end(shapes, rng)
    for x in (11.0, 21.5):
        with shapes.obstacle():
            _tank(shapes, rng, x + rng.uniform(-0.7, 0.7), rng.uniform(28.5, 30.5), rng.uniform(2.8, 3.6))
    with shapes.obstacle():
        _tank(shapes, rng, rng.uniform(58, 60), rng.uniform(17, 19), rng.uniform(2.4, 3.0))
    for x in (57.0, 61.5, 66.0):
        with shapes.obstacle():
            _vessel(shapes, x, rng.uniform(3.5, 6.5), rng.uniform(0.8, 1.1))
    _pipe_rack(shapes, rng, (6.0, rng.uniform(21.5, 23.0)), axis=0, bents=5)
    _pipe_rack(shapes, rng, (rng.uniform(30.0, 31.5), 0.5), axis=1, bents=8)
    _container_stacks(shapes, rng, xs=(9.0, 16.0, 23.0), ys=(3.0, 5.6, 11.0))
    _container_stacks(shapes, rng, xs=(57.5, 65.0), ys=(27.5, 33.0))
    _gantry(shapes, rng, rng.uniform(12.0, 20.0), 0.6, 14.0)
    _gantry(shapes, rng, rng.uniform(58.0, 64.0), 24.5, 35.4)
    for x, y in rng.uniform([36, 0.8], [50, 2.0], (3, 2)):
        with shapes.obstacle():
            for dx, dy in 0.65 * np.indices((2, 2)).reshape(2, -1).T:
                shapes.tube([(x + dx, y + dy, 0), (x + dx, y + dy, 0.9)], 0.29, sides=10)  # drums
    return ExtraClutter(partial(_equipment, shapes), len(shapes.obstacles))


def _equipment(shapes: Shapes, rng: np.random.Generator) -> None:
    """A tank, a vessel or a stack of containers on vacant ground. Overlaps would make solids look hollow."""
    boxes = shapes.boxes()[1:, :, :2]  # all but the ground
    for _ in range(TRIES):
        (x, y), kind, radius = rng.uniform(0, [LENGTH, WIDTH]), rng.random(), rng.uniform(0.3, 2.4)
        half = np.array([radius + 0.4] * 2 if kind < 0.4 else [1.1, 3.0] if kind < 0.6 else [3.3, 1.3])
        if ((boxes[:, 0] - half < (x, y)) & (boxes[:, 1] + half > (x, y))).all(axis=1).any():
            continue
        if kind < 0.4:
            return _tank(shapes, rng, x, y, radius)
        if kind < 0.6:
            return _vessel(shapes, x, y, rng.uniform(0.8, 1.1))
        return _stack(shapes, rng, x, y, levels=rng.integers(1, 3))


def _dead_end(shapes: Shapes, rng: np.random.Generator) -> None:
    mouth, back = rng.uniform(35.0, 37.0), rng.uniform(45.0, 46.5)
    south, north = rng.uniform(12.5, 14.0), rng.uniform(22.0, 23.5)
    _building(shapes, rng, (mouth, south - 5.5), (back + 0.1, south))
    _building(shapes, rng, (mouth, north), (back + 0.1, north + 5.5))
    _building(shapes, rng, (back, south - 6.0), (back + 6.0, north + 6.0))
    shapes.tube([(back + 3, north + 8, 0), (back + 3, north + 8, 15)], [0.8, 0.5], sides=16)  # a chimney


def _building(
    shapes: Shapes, rng: np.random.Generator, low: tuple[float, float], high: tuple[float, float]
) -> None:
    """A shed with its ridge along the longer side, and pilasters on the walls."""
    along = int(high[1] - low[1] > high[0] - low[0])
    near, far, eaves = low[1 - along], high[1 - along], TALL + rng.uniform(0, 1.5)
    gable = [(near, 0), (far, 0), (far, eaves), ((near + far) / 2, eaves + 1.3), (near, eaves)]
    rings = np.array([[(end[along], across, z) for across, z in gable] for end in (low, high)])
    shapes.loft(rings[..., [along, 1 - along, 2]])
    walls = [far + 0.05] if along else [near - 0.05, far + 0.05]  # the wings abut the cross building
    for station in np.arange(low[along] + 0.8, high[along] - 0.5, 2.8):
        for wall in walls:
            shapes.block((wall, station, 0) if along else (station, wall, 0), (0.3, 0.3, eaves))


def _tank(shapes: Shapes, rng: np.random.Generator, x: float, y: float, radius: float) -> None:
    """A storage tank with a conical roof, a ladder and a riser."""
    height = TALL + rng.uniform(0, 2.5)
    shapes.tube([(x, y, z) for z in (0, height, height + 0.9)], [radius, radius, 0.2], sides=32)
    ladder = y - radius - 0.2
    for rail in (x - 0.25, x + 0.25):
        shapes.tube([(rail, ladder, 0), (rail, ladder, height + 1)], 0.03, sides=6)
    for z in np.arange(0.4, height, 0.4):
        shapes.tube([(x - 0.25, ladder, z), (x + 0.25, ladder, z)], 0.025, sides=4)
    shapes.tube([(x + radius + 0.25, y, 0), (x + radius + 0.25, y, height)], 0.15)


def _vessel(shapes: Shapes, x: float, y: float, radius: float) -> None:
    """A horizontal pressure vessel on saddles."""
    spine = [(x, y + along, radius + 0.6) for along in (-3.0, -2.8, -2.4, 2.4, 2.8, 3.0)]
    shapes.tube(spine, radius * np.array([0.3, 0.75, 1, 1, 0.75, 0.3]), sides=16)
    for along in (-1.6, 1.6):
        shapes.block((x, y + along, 0), (1.4 * radius, 0.35, 1.0))


def _pipe_rack(
    shapes: Shapes, rng: np.random.Generator, origin: tuple[float, float], axis: int, bents: int
) -> None:
    """Two tiers of pipes on steel frames 5 m apart, running along `axis` from `origin`."""

    def at(along: float, across: float, z: float) -> tuple[float, float, float]:
        dx, dy = (across, along) if axis else (along, across)
        return origin[0] + dx, origin[1] + dy, z

    stations, tiers = 5.0 * np.arange(bents), (rng.uniform(2.6, 3.0), rng.uniform(4.2, 4.6))
    for along in stations:
        for across in (-1.1, 1.1):
            shapes.block(at(along, across, 0), (0.25, 0.25, tiers[1] + 0.4))
        for z in tiers:
            shapes.box(at(along - 0.1, -1.1, z - 0.2), at(along + 0.1, 1.1, z))
    for z in tiers:
        for across in np.linspace(-0.75, 0.75, 4):
            radius = rng.uniform(0.07, 0.2)
            shapes.tube([at(along, across, z + 0.9 * radius) for along in stations], radius, sides=10)


def _container_stacks(
    shapes: Shapes, rng: np.random.Generator, xs: tuple[float, ...], ys: tuple[float, ...]
) -> None:
    for x in xs:
        for y in ys:
            with shapes.obstacle():
                _stack(shapes, rng, x, y, levels=rng.choice([0, 1, 1, 2, 2]))


def _stack(shapes: Shapes, rng: np.random.Generator, x: float, y: float, levels: int | np.integer) -> None:
    length, width, height = CONTAINER
    for level in range(levels):
        centre, z = x + rng.uniform(-0.2, 0.2), level * height
        shapes.block((centre, y, z), CONTAINER)
        for rib in np.linspace(-length / 2 + 0.1, length / 2 - 0.1, 10):
            for side in (-1, 1):
                shapes.block((centre + rib, y + side * (width / 2 + 0.01), z), (0.2, 0.06, height))


def _gantry(shapes: Shapes, rng: np.random.Generator, x: float, south: float, north: float) -> None:
    """A portal crane spanning y, with a hook that hangs into the flight bounds."""
    top = 8.0
    for y in (south, north):
        shapes.block((x, y, 0), (5.0, 0.5, 0.5))
        for side in (-1, 1):
            shapes.tube([(x + 2.1 * side, y, 0.3), (x + 0.3 * side, y, top)], 0.25, sides=4)
    shapes.box((x - 0.5, south - 0.8, top - 0.1), (x + 0.5, north + 0.8, top + 0.8))
    trolley, hook = rng.uniform(south + 3, north - 3), rng.uniform(3.2, 5.0)
    shapes.block((x, trolley, top - 0.7), (1.4, 1.4, 0.7))
    shapes.tube([(x, trolley, hook), (x, trolley, top - 0.5)], 0.04, sides=6)
    shapes.block((x, trolley, hook - 0.4), (0.3, 0.4, 0.5))
