"""Seen space for a LiDAR whose beams are farther apart than the bins of a view, and leave it in stripes."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.view import BIN_RAD, view_of

WIDEST_GAP = 3  # bins, so beams up to 8° apart
LEAST_COLUMN_GAPS = 8  # fewer are no pattern of the sensor's, but things that return nothing
NUDGE_RAD = 1e-4  # a beam at a round angle lies on the edge of a bin, and would fall now to each side


def bridged(scan: Scan) -> Scan:
    """For seen space only: the scan, with each gap between beams as free as the nearer of its two sides."""
    if scan.depth is not None:
        return scan
    ends = np.concatenate([scan.points, scan.misses])
    x, y, _ = ends.T
    nudged = ends + NUDGE_RAD * np.column_stack([-y, x, np.hypot(x, y)])
    free = view_of(Scan(scan.pose, _rays=(nudged, np.empty((0, 3)))), np.zeros(3), 1.0).free
    _bridge_rows(free, least_gaps=1)
    _bridge_rows(free.T, LEAST_COLUMN_GAPS, wraps=True)
    rows, columns = np.nonzero(free)
    up, around = (rows + 0.5) * BIN_RAD - math.pi / 2, (columns + 0.5) * BIN_RAD - math.pi
    directions = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    return Scan(scan.pose, _rays=(np.empty((0, 3)), directions * free[rows, columns, None]))


def _bridge_rows(free: Array, least_gaps: int, wraps: bool = False) -> None:
    """Fill the rows that hold no ray at all, in runs no longer than the sensor's usual spacing explains."""
    used = np.flatnonzero(free.any(axis=1))
    if wraps and len(used):
        used = np.append(used, used[0] + len(free))
    if len(steps := np.diff(used)) == 0:
        return
    gaps = np.flatnonzero((steps > 1) & (steps <= min(math.ceil(steps.mean()), WIDEST_GAP + 1)))
    for gap in gaps if len(gaps) >= least_gaps else ():
        low, high = used[gap : gap + 2]
        free[np.arange(low + 1, high) % len(free)] = np.minimum(free[low], free[high % len(free)])
