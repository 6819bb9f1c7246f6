"""Training scenes of random primitives, and views of them. No scored world's generator has a part in them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array
from simharness.core.state import at_rest
from simharness.mappers.truth import Truth
from simharness.sim.config import SensorConfig
from simharness.sim.presets import NOISY, SENSORS
from simharness.sim.sensor import Frame, Moment, Sensor
from simharness.worlds.generators.shapes import Shapes
from simharness.worlds.movers import Traffic

BOUNDS = np.array([[0.0, 0, 0], [16, 16, 5]])
CUBE = np.array([[[x, y, z] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))] for z in (-1, 1)]) / 2
VIEWER_CLEARANCE_M = 0.4
SENSOR_SHARES = {
    "depth": 0.3,
    "depth_noisy": 0.2,
    "d435": 0.1,
    "lidar": 0.2,
    "noisy_lidar": 0.1,
    "mid360": 0.1,
}


def log_uniform(rng: np.random.Generator, low: float, high: float, count: int | None = None) -> Array:
    """Draw from `rng` between `low` and `high`, uniformly in the logarithm, so that every scale is as common.

    The result is `count` numbers, or a single one if that is None.
    """
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def random_scene(rng: np.random.Generator) -> Truth:
    """Draw a scene from `rng`: ground, perhaps walls and a roof, and many blocks, plates, bars and lumps."""
    shapes = Shapes()
    _enclose(shapes, rng)
    kinds = _block, _plate, _bar, _lump
    for kind in rng.choice(len(kinds), int(log_uniform(rng, 15, 150)), p=rng.dirichlet([2, 1, 3, 0.7])):
        kinds[kind](shapes, rng, rng.uniform(*BOUNDS))
    return Truth(*shapes.mesh())


def _enclose(shapes: Shapes, rng: np.random.Generator) -> None:
    """Add the ground, which is level or rolling, and perhaps walls and a roof."""
    low, high = BOUNDS + np.array([[-1.0], [1.0]])
    grid = np.linspace(low[0], high[0], 10)
    shapes.terrain(grid, grid, rng.normal(0, rng.choice([0, 0, 0.15]), (10, 10)), bottom=-1.0)
    for axis, side in ((0, 0), (0, 1), (1, 0), (1, 1), (2, 1)):
        if rng.random() < 0.45:
            slab = np.stack([low, high])
            slab[:, axis] = BOUNDS[side, axis] + np.array([0, (2 * side - 1) * log_uniform(rng, 0.1, 0.6)])
            shapes.box(*slab)


def _turn(rng: np.random.Generator) -> Rotation:
    """A random rotation, which is usually about the vertical, since most things stand upright."""
    return (
        Rotation.from_rotvec([0, 0, rng.uniform(0, np.pi)])
        if rng.random() < 0.8
        else Rotation.random(rng=rng)
    )


def _cuboid(shapes: Shapes, rng: np.random.Generator, centre: Array, size: Array) -> None:
    centre[2] = size[2] / 2 if rng.random() < 0.5 else centre[2]
    shapes.loft((CUBE * size) @ _turn(rng).as_matrix().T + centre)


def _block(shapes: Shapes, rng: np.random.Generator, centre: Array) -> None:
    _cuboid(shapes, rng, centre, log_uniform(rng, 0.3, 2.0) * log_uniform(rng, 0.5, 2.0, 3))


def _plate(shapes: Shapes, rng: np.random.Generator, centre: Array) -> None:
    _cuboid(
        shapes, rng, centre, rng.permutation([log_uniform(rng, 0.02, 0.3), *log_uniform(rng, 0.3, 5.0, 2)])
    )


def _bar(shapes: Shapes, rng: np.random.Generator, centre: Array) -> None:
    """Add a square or round bar, of any thickness from a wire's to a silo's."""
    radius, length = (
        log_uniform(rng, 0.015, 0.3) if rng.random() < 0.9 else log_uniform(rng, 0.3, 1.5),
        log_uniform(rng, 1, 10),
    )
    along = rng.normal(size=3) * np.array([[1, 1, 1], [1, 1, 0], [0.05, 0.05, 1]])[rng.integers(3)]
    ends = centre + np.outer([-0.5, 0.5], along * length / np.linalg.norm(along))
    shapes.tube(ends, radius * np.array([1, rng.choice([1, 1, 0.6])]), sides=rng.choice([4, 4, 6, 10, 24]))


def _lump(shapes: Shapes, rng: np.random.Generator, centre: Array) -> None:
    shapes.blob(
        centre,
        log_uniform(rng, 0.15, 1.3) * log_uniform(rng, 0.6, 1.5, 3),
        rng,
        points=rng.choice([14, 50, 150]),
    )


def random_sensor(rng: np.random.Generator) -> SensorConfig:
    """Draw one of the simulator's sensors from `rng`, with the probabilities in `SENSOR_SHARES`."""
    sensors = SENSORS | {"noisy_lidar": replace(SENSORS["lidar"], **NOISY["lidar"])}
    return sensors[rng.choice(list(SENSOR_SHARES), p=list(SENSOR_SHARES.values()))]


def random_views(truth: Truth, config: SensorConfig, rng: np.random.Generator) -> Iterator[Frame]:
    """Yield frames from random poses all over a scene. Their number varies from a glimpse to a thorough look.

    Args:
        truth: The scene.
        config: The sensor.
        rng: Draws the number of frames, their poses and their noise.
    """
    count = int(log_uniform(rng, 25, 250) if config.kind == "depth" else log_uniform(rng, 4, 60))
    places = rng.uniform(BOUNDS[0], BOUNDS[1], (20 * count, 3))
    sensor, traffic = Sensor(truth.vertices, truth.faces, config), Traffic((), rng)
    for tick, place in enumerate(places[truth.distance(places) > VIEWER_CLEARANCE_M][:count]):
        state = at_rest(place, 0)
        state[3:7] = Rotation.from_euler("xyz", [*rng.normal(0, 0.2, 2), rng.uniform(0, 2 * np.pi)]).as_quat()
        yield sensor.capture(Moment(tick, state, state), traffic, int(rng.integers(1 << 30)))
