"""The faults of a stereo camera or a LiDAR, applied to an exact range image."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.sim.config import SensorConfig

EDGE_RATIO = 0.85  # a neighbour at less than this share of a pixel's range is another surface
PATCH_M = 0.5
PATCH_OFFSET = 0.37  # keeps walls at round coordinates off the faces between patches


def corrupt(image: Array, config: SensorConfig, rng: np.random.Generator) -> Array:
    """Return a copy of a range `image` with the faults that `config` asks for, drawn from `rng`.

    Both images are float32 metres, with +inf for no hit and -inf for too near. An invalid pixel becomes NaN.
    """
    normal, uniform = rng.standard_normal(image.shape, np.float32), rng.random(image.shape, np.float32)
    faults = config.noise, config.disparity_step, config.dropout, config.flying_pixels
    faulty = _corrupt(image, normal, uniform, faults, config.min_range, config.max_range)
    if config.range_noise:
        faulty += np.float32(config.range_noise) * rng.standard_normal(image.shape, np.float32)
        faulty[faulty >= config.max_range], faulty[faulty < config.min_range] = np.inf, -np.inf
    if config.blank_sky:
        faulty[faulty == np.inf] = np.nan
    return faulty


@kernel
def blank_pixels(image: Array, rays: Array, pose: Array, share: float, seed: int) -> Array:
    """Return a mask of the pixels that show a blank patch. The patches are cubes of a lattice in the world.

    Args:
        image: Noise-free ranges in multiples of `rays`, (H, W).
        rays: Each pixel's ray in the sensor frame, (H, W, 3).
        pose: The true sensor-to-world pose, 4×4.
        share: The fraction of the cubes that are blank.
        seed: Decides which cubes those are.
    """
    blank = np.zeros(image.shape, np.bool_)
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            if not 0 < image[row, column] < np.inf:
                continue
            mixed = seed
            for axis in range(3):
                along = pose[axis, 0] * rays[row, column, 0] + pose[axis, 1] * rays[row, column, 1]
                place = pose[axis, 3] + image[row, column] * (along + pose[axis, 2] * rays[row, column, 2])
                mixed = (mixed ^ mixed >> 31) + math.floor(place / PATCH_M + PATCH_OFFSET)
                mixed = (mixed ^ mixed >> 29) * 0x1E3779B97F4A7C15
            blank[row, column] = ((mixed ^ mixed >> 32) * 0x42B2AE3D27D4EB4F >> 40 & 0xFFFF) < share * 0x10000
    return blank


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
