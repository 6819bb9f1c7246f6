"""The least that must be assumed for a vehicle to leave a place from which it has seen nothing yet.

No turn on the spot shows a sensor what is just above and below the vehicle's first metre. So at each place
seen free at the vehicle's own height, a slab as thick as the vehicle needs is taken to be free too, but only
where the sensor does not point. What it points at and cannot read, such as a dark wall, stays unseen.
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.seen import SeenSpace

REACH = 4.3, 9.0  # in the slab's half-heights: until the sensor's field is as tall, within these
EDGE_RAD = math.radians(2.0)  # the rim of the field, which a turn may sweep only in part


class BlindStart:
    def __init__(self, seen: SeenSpace, place: Array, berth: float, clearance: float, slope: float) -> None:
        """`slope` is the lesser of the angles by which the sensor sees above and below level."""
        self._seen, self._place, self._clearance = seen, place, clearance
        half = max(clearance, berth + 0.75 * seen.resolution)
        reach = half * min(max(1 / math.tan(slope), REACH[0]), REACH[1])
        spans = np.ceil(np.array([reach, reach, half]) / seen.resolution).astype(int)
        steps = np.indices(2 * spans + 1).reshape(3, -1).T - spans
        steps = steps[np.hypot(steps[:, 0], steps[:, 1]) <= spans[0]]
        self._points = seen.centres(seen.indices(place) + steps)
        self._points = self._points[np.abs(self._points[:, 2] - place[2]) <= half]
        self._has_ball = False

    def add(self, scan: Scan) -> None:
        """Call it once the scan is in seen space. One taken elsewhere adds nothing."""
        seen, origin = self._seen, scan.origin
        if math.dist(origin, self._place) > self._clearance:
            return
        if not self._has_ball:
            seen.add_ball(self._place, self._clearance)
            self._has_ball = True
        self._points = self._points[~seen.contains(self._points)]
        if not len(self._points) or not len(field := _elevations(_rays(scan))):
            return
        level = self._points.copy()
        level[:, 2] = origin[2]
        elevations = _elevations(self._points - origin)
        # A cloud may leave out its rays to the sky, so it is taken to point as far up as it does down.
        top = field.max() if scan.depth is not None else np.abs(field).max()
        blind = (elevations < field.min() + EDGE_RAD) | (elevations > top - EDGE_RAD)
        seen.add_cells(seen.indices(self._points[blind & seen.contains(level)]))


def _rays(scan: Scan) -> Array:
    """World directions that span the sensor's field: for a camera its rim, whatever the pixels hold."""
    if scan.depth is None or scan.intrinsics is None:
        return np.concatenate([scan.world_points, scan.world_misses]) - scan.origin
    height, width = scan.depth.shape
    along, ends = np.linspace(0, 1, 9), (0, 1)
    shares = [(a, end) for a in along for end in ends] + [(end, a) for a in along for end in ends]
    pixels = np.column_stack([np.multiply(shares, [width, height]) - 0.5, np.ones(len(shares))])
    return pixels @ (scan.pose[:3, :3] @ np.linalg.inv(scan.intrinsics)).T


def _elevations(offsets: Array) -> Array:
    return np.arctan2(offsets[:, 2], np.hypot(offsets[:, 0], offsets[:, 1]))
