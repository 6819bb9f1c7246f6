"""Seen space for a camera that reads nothing where its rays hit nothing."""

import math
from dataclasses import replace

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.scan import Scan

BLOCK_RAD = math.radians(1.0)


def opened(scan: Scan) -> Scan:
    """For seen space only: wide blank regions as free to the camera's range. Dropouts stay unknown."""
    if scan.depth is None or scan.intrinsics is None:
        return scan
    block = max(round(BLOCK_RAD * scan.intrinsics[0, 0]), 1)
    return replace(scan, depth=_open_blanks(scan.depth, block))


@kernel
def _open_blanks(depth: Array, block: int) -> Array:
    """A blank pixel is open if it is in, or beside, a block whose eight neighbours are blank too."""
    height, width = depth.shape
    reads = np.zeros(((height - 1) // block + 1, (width - 1) // block + 1), np.bool_)
    for row in range(height):
        for column in range(width):
            z = depth[row, column]
            reads[row // block, column // block] |= not (z == np.inf or np.isnan(z))
    result = depth.copy()
    is_open = np.zeros_like(reads)
    for i in range(reads.shape[0]):
        for j in range(reads.shape[1]):
            if not reads[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2].any():
                is_open[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2] = True
    for row in range(height):
        for column in range(width):
            if is_open[row // block, column // block]:
                result[row, column] = np.inf
    return result
