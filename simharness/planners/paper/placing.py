"""Bubbles placed along a path, as the paper does for its baselines.

It gives no rule, but in its table a baseline's bubbles times their mean radius is the length of its path,
within 6%. So each bubble is centred on the path, one radius on from the last.
"""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.planners.corridor import END_TOLERANCE_M, LEAST_RADIUS, MAX_BALLS, grown, no_corridor_error
from simharness.planners.space import Point, Space, apart, between, put, row

SMALLEST = 0.5  # in resolutions: the least bubble of a free node in the paper
HALVINGS = 8  # how often a step is halved while two bubbles would barely overlap


def bubbles_along(space: Space, path: Array) -> Array:
    """Return (M, 4) overlapping bubbles in `space` along an (N, 3) `path`, or raise InfeasibleError.

    Where the path grazes the clearance or the bounds, a bubble on it would vanish. That one is moved off the
    path just far enough to be as large as the paper's smallest.
    """
    lengths = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    balls, joined = _place(space, np.ascontiguousarray(path), lengths, SMALLEST * space.resolution)
    outside = (
        np.linalg.norm(balls[[0, -1], :3] - path[[0, -1]], axis=1) > balls[[0, -1], 3] + 2 * END_TOLERANCE_M
    )
    if not joined or outside.any() or balls[0, 3] <= 0:
        raise no_corridor_error(space, balls[0 if outside[0] else -1])
    return balls


@inner
def _point_at(path: Array, lengths: Array, segment: int, along: float) -> Point:
    """The point so far along a path, which is on `segment` or a later one."""
    while segment < len(path) - 1 and lengths[segment + 1] <= along:
        segment += 1
    if segment == len(path) - 1:
        return row(path, segment)
    share = (along - lengths[segment]) / (lengths[segment + 1] - lengths[segment])
    return between(row(path, segment), row(path, segment + 1), share)


@kernel
def _place(space: Space, path: Array, lengths: Array, smallest: float) -> tuple[Array, bool]:
    """Place bubbles along the path as far as possible. Return them, and whether they reach its end."""
    balls, count, along = np.empty((MAX_BALLS, 4)), 0, 0.0
    least = LEAST_RADIUS * space.resolution
    centre, radius = grown(space, row(path, count), smallest, 0.0)
    while True:
        put(balls, count, centre)
        balls[count, 3] = radius
        count += 1
        if along >= lengths[-1] or radius < least or count == MAX_BALLS:
            return balls[:count].copy(), along >= lengths[-1]
        segment, step = int64(np.searchsorted(lengths, along, side="right") - 1), radius
        for _ in range(HALVINGS):
            following, reach = grown(space, _point_at(path, lengths, segment, along + step), smallest, 0.0)
            if reach >= least and apart(centre, following) < max(radius, reach) + 0.5 * min(radius, reach):
                break
            step *= 0.5
        if reach < least or apart(centre, following) >= radius + reach:
            return balls[:count].copy(), False
        centre, radius, along = following, reach, along + step
