"""Turns any path into a few large, well-overlapping balls of free space.

Balls are grown at points of the path, away from obstacles; more are added wherever neighbours overlap
poorly; then the best chain through all of them is kept.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points, as_positive, in_3d
from simharness.core.errors import InfeasibleError, InputError
from simharness.core.field import as_field
from simharness.core.jit import inner, kernel
from simharness.planners.space import Point, Space, apart, open_space, put, row, slack_at

MAX_BALLS = 20_000
LEVELS = 24  # of refinement
WINDOW = 24  # how many candidates a link of the chain may skip
LEAST_RADIUS = 1e-3  # in resolutions
END_TOLERANCE_M = 1e-7  # lets a ball hold an end that lies exactly on its limit


def corridor_from_path(field: Any, path: ArrayLike, clearance: float, *, resolution: float = 0.1) -> Array:
    """Build a corridor of a few large, overlapping balls of free space along a path.

    Args:
        field: A `Field`, or any object with a `distance(points)` method.
        path: (N, dim) points, in metres.
        clearance: The distance to keep from obstacles, in metres. It is taken off every radius.
        resolution: The scale of the smallest steps, and the spacing at which a field that is not compiled is
            sampled, in metres.

    Returns:
        (M, dim + 1) centres and radii, inside the field's bounds. The first ball holds the path's start, and
        the
        last holds its end.

    Raises:
        InputError: If an argument is malformed, or the path is empty.
        InfeasibleError: If no chain of balls fits along the path.
        PluginError: If the field returns NaN.
    """
    field = as_field(field)
    points = as_points(path, field.dim, "path")
    if not len(points):
        raise InputError("path must have at least one point")
    clearance = as_positive(clearance, "clearance", or_zero=True)
    with open_space(field, points, clearance, as_positive(resolution, "resolution")) as space:
        return build_corridor(space, in_3d(points))


def build_corridor(space: Space, path: Array) -> Array:
    """Return the (M, dim + 1) corridor in `space` along an (N, 3) `path`, or raise InfeasibleError."""
    target_radius = max(3 * space.clearance, 5 * space.resolution)
    balls = _candidates(space, path, target_radius)
    chain = _best_chain(balls, target_radius, LEAST_RADIUS * space.resolution)
    outside = (
        np.linalg.norm(balls[[0, -1], :3] - path[[0, -1]], axis=1) > balls[[0, -1], 3] + 2 * END_TOLERANCE_M
    )
    if chain is None or outside.any():
        raise no_corridor_error(space, balls[balls[:, 3].argmin()])
    return as_corridor(space, _without_nested(balls[chain]))


def as_corridor(space: Space, balls: Array) -> Array:
    """Return (M, 4) `balls` as (M, dim + 1), without their z if `space` is 2D."""
    return balls[:, [*range(space.dim), 3]]


def no_corridor_error(space: Space, near: Array) -> InfeasibleError:
    """Return the error that says that no corridor fits in `space` at the point `near`."""
    place = np.round(near[: space.dim], 2).tolist()
    return InfeasibleError(f"the path leaves no room for a corridor near {place}")


def _overlap(a: Array, b: Array) -> tuple[Array, Array]:
    """The radius of the widest disk in both of two (..., 4) balls, 0 if none, and its place from a to b."""
    first, second = np.maximum(a[..., 3], 0) ** 2, np.maximum(b[..., 3], 0) ** 2
    squared = np.maximum(((a[..., :3] - b[..., :3]) ** 2).sum(axis=-1), 1e-30)
    share = np.clip(0.5 + (first - second) / (2 * squared), 0, 1)
    disk = np.minimum(first - share**2 * squared, second - (1 - share) ** 2 * squared)
    return np.sqrt(np.maximum(disk, 0)), share


def _candidates(space: Space, path: Array, target_radius: float) -> Array:
    """Return (K, 4) balls in the order of the path, each overlapping the next widely where possible."""
    lengths = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    along, balls = lengths[[0, -1]], _grow(space, path[[0, -1]], target_radius, 0.0)
    least = LEAST_RADIUS * space.resolution
    pending = np.array([0])  # gaps still to look at, by the ball before them
    for _ in range(LEVELS):
        a, b, gap = balls[pending], balls[pending + 1], along[pending + 1] - along[pending]
        disk, share = _overlap(a, b)
        smaller = np.minimum(a[:, 3], b[:, 3])
        poor = (disk <= 0.85 * smaller) | (gap > a[:, 3] + b[:, 3])
        poor &= (np.maximum(a[:, 3], b[:, 3]) > least) | (gap > space.resolution)
        if not poor.any() or len(balls) + poor.sum() > MAX_BALLS:
            break
        middle = along[pending] + gap / 2
        on_path = np.stack([np.interp(middle, lengths, path[:, axis]) for axis in range(3)], axis=1)
        # Balls grown from nearly one point can still lean apart; then the new one starts between them.
        in_lens = a[:, :3] + share[:, None] * (b[:, :3] - a[:, :3])
        seeds = np.where((gap > 0.5 * np.maximum(smaller, least))[:, None], on_path, in_lens)
        at = pending[poor] + 1
        along = np.insert(along, at, middle[poor])
        balls = np.insert(balls, at, _grow(space, seeds[poor], target_radius, 0.05), axis=0)
        added = at + np.arange(len(at))
        pending = np.stack([added - 1, added], axis=1).ravel()
    return balls


def _best_chain(balls: Array, target_radius: float, least: float) -> list[int] | None:
    """The indices, from first to last, that best trade few balls against wide overlaps."""
    earlier = np.arange(len(balls))[:, None] - np.arange(WINDOW, 0, -1)
    others = balls[np.maximum(earlier, 0)]
    disk, _ = _overlap(others, balls[:, None])
    smaller, width = np.minimum(others[..., 3], balls[:, None, 3]), np.maximum(disk, least)
    links = np.where(disk > least, 1 + 0.7 * (smaller / width) ** 2 + 0.3 * target_radius / width, np.inf)
    totals = np.full(WINDOW + len(balls), np.inf)
    totals[WINDOW] = 0
    previous = [0]
    for i in range(1, len(balls)):
        options = totals[i : i + WINDOW] + links[i]
        best = int(options.argmin())
        totals[WINDOW + i] = options[best]
        previous.append(i - WINDOW + best)
    if np.isinf(totals[-1]):
        return None
    chain = [len(balls) - 1]
    while chain[-1]:
        chain.append(previous[chain[-1]])
    return chain[::-1]


def _without_nested(balls: Array) -> Array:
    def holds(outer: list[float], other: list[float]) -> bool:
        return math.dist(outer[:3], other[:3]) + other[3] <= outer[3] + 1e-12

    kept: list[list[float]] = []
    for ball in balls.tolist():
        while kept and holds(ball, kept[-1]):
            kept.pop()
        if not kept or not holds(kept[-1], ball):
            kept.append(ball)
    return np.array(kept)


@inner
def radius_at(space: Space, centre: Point) -> float:
    """Return the radius in metres of the bubble at `centre`, limited to stay in the box of `space`."""
    radius = slack_at(space, centre)
    for axis in range(space.dim):
        radius = min(radius, min(centre[axis] - space.lower[axis], space.upper[axis] - centre[axis]))
    return radius


@inner
def _moved(point: Point, direction: Point, length: float) -> Point:
    return (
        point[0] + length * direction[0],
        point[1] + length * direction[1],
        point[2] + length * direction[2],
    )


@inner
def _uphill(space: Space, centre: Point, step: float) -> Point:
    """The unit direction in which the radius grows, by central differences; zero on a plateau."""
    slope = (0.0, 0.0, 0.0)
    for side in range(2 * space.dim):
        axis, sign = side >> 1, 1.0 - 2 * (side & 1)
        direction = (sign * (axis == 0), sign * (axis == 1), sign * (axis == 2))
        slope = _moved(slope, direction, radius_at(space, _moved(centre, direction, step)))
    return _moved((0.0, 0.0, 0.0), slope, 1 / (apart(slope, (0.0, 0.0, 0.0)) + 1e-12))


@inner
def grown(space: Space, seed: Point, target_radius: float, drift: float) -> tuple[Point, float]:
    """Grow a ball by pushing its centre away from obstacles, while it still holds the point where it began.

    Args:
        space: The free space.
        seed: That point, in metres.
        target_radius: The radius at which to stop, in metres. It also stops once the ball no longer grows.
        drift: The tolerance on holding the seed, as a share of the distance pushed.

    Returns:
        The ball's centre and radius.
    """
    centre = seed
    radius = radius_at(space, centre)
    depth, push = min(radius, 0.6 * radius), target_radius
    for _ in range(6):
        if radius > 0.9 * target_radius:
            break
        direction = _uphill(space, centre, max(0.2 * abs(radius), 0.02 * space.resolution))
        push = min(2 * push, target_radius - radius)
        least_push = max(0.08 * abs(radius), LEAST_RADIUS * space.resolution)
        while push > least_push:
            trial = _moved(centre, direction, push)
            larger, pushed = radius_at(space, trial), apart(trial, seed)
            if larger > radius + 0.4 * push and larger - (1 - drift) * pushed >= depth - END_TOLERANCE_M:
                centre, radius = trial, larger
                break
            push *= 0.5
        if push <= least_push:
            break
    return centre, radius


@kernel
def _grow(space: Space, seeds: Array, target_radius: float, drift: float) -> Array:
    """Grow (N, 4) balls from (N, 3) seeds."""
    balls = np.empty((len(seeds), 4))
    for i in range(len(seeds)):
        centre, balls[i, 3] = grown(space, row(seeds, i), target_radius, drift)
        put(balls, i, centre)
    return balls
