"""Edge-preserving smoothing of depth images, at a strength measured from the image itself.

A stereo camera's noise is constant in inverse depth, and a plane is linear there, so both the estimate
and the filter work in inverse depth.
"""

import dataclasses

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.scan import Scan

EXACT_BELOW = 2e-4  # 1/m; 3 mm at 4 m, under which smoothing would only blur
RADIUS = 2
SAME_SURFACE_SIGMAS = 4.0
MIN_SUPPORT = 4  # a pixel that fewer agree with is a flying pixel or an outlier
RANGE_SIGMAS = 3.0
NOISE_LEFT = 0.3  # of the original, after averaging the window


def denoise(scan: Scan) -> tuple[Scan, float]:
    """Smooth the depth image of `scan`, and drop its flying pixels and outliers.

    Returns the smoothed scan and its remaining noise k, in 1/m: a depth z is uncertain by about k z² metres.
    Point clouds and exact images come back as they are, with k = 0.
    """
    if scan.depth is None:
        return scan, 0.0
    differences = _second_differences(scan.depth)
    # The 60th percentile of |N(0, 6σ²)| is 0.84 √6 σ. Edges and clutter fall above it.
    noise = (
        float(np.partition(differences, rank := int(0.6 * len(differences)))[rank]) / 2.06
        if len(differences) > 50
        else 0.0
    )
    if noise < EXACT_BELOW:
        return scan, 0.0
    smooth = _average_agreeing(scan.depth, np.float32(SAME_SURFACE_SIGMAS * noise))
    # Of a surface just out of range only the too-near errors return, so its hits would all be biased.
    reach = 1 / (1 / (scan.max_range or np.inf) + RANGE_SIGMAS * noise)
    smooth[smooth >= reach] = np.inf
    return dataclasses.replace(scan, depth=smooth, max_range=reach), noise * NOISE_LEFT


@kernel
def _second_differences(depth: Array) -> Array:
    differences = np.empty(depth.size)
    count = 0
    for row in range(0, depth.shape[0], 5):
        for column in range(1, depth.shape[1] - 1, 3):
            left, middle, right = depth[row, column - 1], depth[row, column], depth[row, column + 1]
            if 0 < left + middle + right < np.inf:
                differences[count] = abs(1 / left - 2 / middle + 1 / right)
                count += 1
    return differences[:count]


@kernel
def _average_agreeing(depth: Array, tolerance: np.float32) -> Array:
    height, width = depth.shape
    inverse = np.full((height + 2 * RADIUS, width + 2 * RADIUS), -1e9, np.float32)
    for row in range(height):
        for column in range(width):
            if 0 < depth[row, column] < np.inf:
                inverse[row + RADIUS, column + RADIUS] = 1 / depth[row, column]
    smooth = depth.copy()
    for row in range(height):
        total, support = np.zeros(width, np.float32), np.zeros(width, np.float32)
        centre = inverse[row + RADIUS, RADIUS:]
        for down in range(2 * RADIUS + 1):
            for across in range(2 * RADIUS + 1):
                other = inverse[row + down, across:]
                for column in range(width):
                    agrees = np.float32(abs(other[column] - centre[column]) < tolerance)
                    total[column] += agrees * other[column]
                    support[column] += agrees
        for column in range(width):
            if centre[column] > 0:
                smooth[row, column] = (
                    support[column] / total[column] if support[column] >= MIN_SUPPORT else np.nan
                )
    return smooth
