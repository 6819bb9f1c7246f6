"""The faults of a stereo camera, applied to an exact range image."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.sim.config import SensorConfig

EDGE_RATIO = 0.85  # a neighbour at less than this share of a pixel's range is another surface


def corrupt(image: Array, config: SensorConfig, rng: np.random.Generator) -> Array:
    """A faulty copy of `image`: float32 ranges, +inf for no hit, -inf too near, NaN for a dropout."""
    normal, uniform = rng.standard_normal(image.shape, np.float32), rng.random(image.shape, np.float32)
    faults = config.noise, config.disparity_step, config.dropout, config.flying_pixels
    return _corrupt(image, normal, uniform, faults, config.min_range, config.max_range)


@kernel
def _corrupt(
    image: Array,
    normal: Array,
    uniform: Array,
    faults: tuple[float, float, float, float],
    near: float,
    far: float,
) -> Array:
    """Works on inverse range, where constant noise is `noise × z²` in range."""
    noise, step, dropout, flying = faults
    faulty = np.empty_like(image)
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            z = float(image[row, column])
            if uniform[row, column] < dropout:
                faulty[row, column] = np.nan
                continue
            inverse = 1 / z
            blend = (uniform[row, column] - dropout) / (1 - dropout)  # uniform again, among the pixels kept
            if blend < flying:
                nearest = _nearest_neighbour(image, row, column)
                if nearest < EDGE_RATIO * z:
                    inverse += (1 / nearest - inverse) * blend / flying
            if inverse > 0:
                inverse += noise * normal[row, column]
                inverse = np.rint(inverse / step) * step if step > 0 else inverse
                z = np.inf if inverse * far <= 1 else (-np.inf if inverse * near > 1 else 1 / inverse)
            faulty[row, column] = z
    return faulty


@inner
def _nearest_neighbour(image: Array, row: int, column: int) -> float:
    nearest = np.inf
    for r, c in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
        if 0 <= r < image.shape[0] and 0 <= c < image.shape[1] and image[r, c] > 0:
            nearest = min(nearest, image[r, c])
    return nearest
