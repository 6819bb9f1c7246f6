"""Ray casting for information gain: a few rays stand for the sensors' whole field of view."""

import math
from collections.abc import Sequence

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.navigation import SensorFacts

UNKNOWN, FREE, OCCUPIED, HIDDEN = range(4)
"""The states of a cell. A hidden one was looked at and could not be seen."""
SPACING_RAD = math.radians(12.0)
# The share of a sensor's field of view and range that counts. The edge comes and goes as the vehicle tilts.
USABLE = 0.9
LONGEST_M = 10.0  # rays end here, since farther out they are too sparse to say much


def rays_of(sensors: Sequence[SensorFacts], density: int = 1) -> Array:
    """Return rays that sample the field of view of `sensors`, as (R, 5) rows.

    Each row is a unit direction in the frame of the level body, a range in metres and a solid angle in
    steradians. An odd `density` splits each ray into that many along each side, and keeps the original among
    them.
    """
    return np.vstack([_rays(sensor, density) for sensor in sensors])


def _rays(sensor: SensorFacts, density: int) -> Array:
    half = math.radians(sensor.fov_deg) / 2
    if sensor.kind == "depth":
        halves = USABLE * np.array([half, math.atan(math.tan(half) * sensor.height / sensor.width)])
        spacing, middle = SPACING_RAD, 0.0
    else:
        halves, spacing = np.array([math.pi, USABLE * half]), 1.5 * SPACING_RAD
        middle = math.radians(sensor.elevation_deg)
    counts = np.ceil(2 * halves / spacing).astype(int) * density
    across, up = ((2 * np.indices(counts).reshape(2, -1).T + 1 - counts) / counts * halves + [0, middle]).T
    if sensor.kind == "depth":  # its range is along the optical axis
        directions = np.column_stack([np.tan(across), np.tan(up), np.ones_like(up)])
        lengths = np.linalg.norm(directions, axis=1)
        angles = 1 / (lengths**3 * (np.cos(across) * np.cos(up)) ** 2)
    else:
        directions = np.column_stack([np.cos(up) * np.cos(across), np.cos(up) * np.sin(across), np.sin(up)])
        lengths, angles = np.ones_like(up), np.cos(up)
    ranges = min(USABLE * sensor.max_range, LONGEST_M) * lengths
    on_body = directions / lengths[:, None] @ sensor.mount[:3, :3].T
    return np.column_stack([on_body, ranges, angles * np.prod(2 * halves / counts)])


@kernel
def cast(cells: Array, margin: int, views: Array, rays: Array, hides: bool) -> Array:
    """Measure the unknown volume along the rays of each view. All lengths here are in cells.

    Args:
        cells: The state of each cell of the grid.
        margin: How many outer layers of the grid are out of bounds.
        views: Rows of a position and a yaw in radians, (N, 4). The centre of cell `i` is at `i`.
        rays: The rays as `rays_of` gives them, but with their ranges in cells.
        hides: Whether to mark the first unknown cell of each ray as hidden, which ends the ray.

    Returns:
        The volume for each view, (N,) in cells.
    """
    volumes, flat = np.zeros(len(views)), cells.reshape(-1)
    _, width, height = cells.shape
    for n in range(len(views)):
        cos, sin = math.cos(views[n, 3]), math.sin(views[n, 3])
        x, y, z = views[n, 0] + 0.5, views[n, 1] + 0.5, views[n, 2] + 0.5
        for r in range(len(rays)):
            dx, dy, dz = cos * rays[r, 0] - sin * rays[r, 1], sin * rays[r, 0] + cos * rays[r, 1], rays[r, 2]
            reach, squares = rays[r, 3], 0
            for axis, (start, slope) in enumerate(((x, dx), (y, dy), (z, dz))):
                is_inside = margin <= start <= cells.shape[axis] - margin
                to_edge = cells.shape[axis] - margin - start if slope > 0 else start - margin
                reach = min(reach, to_edge / max(abs(slope), 1e-9)) * is_inside
            for step in range(1, int(reach) + 1):
                at = np.uint64(
                    (int(x + step * dx) * width + int(y + step * dy)) * height + int(z + step * dz)
                )
                if hides and flat[at] == UNKNOWN:
                    flat[at] = HIDDEN
                if flat[at] > FREE:
                    break
                squares += step * step * (flat[at] == UNKNOWN)
            volumes[n] += squares * rays[r, 4]
    return volumes
