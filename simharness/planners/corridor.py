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
HAIR_M = 1e-7  # lets a ball hold an end that lies exactly on its limit


def corridor_from_path(field: Any, path: ArrayLike, clearance: float, *, resolution: float = 0.1) -> Array:
    """(M, dim + 1) balls along an (N, dim) path: the first holds its start and the last its end.

    Radii are reduced by the clearance and stay inside the field's bounds. Raises InfeasibleError where the
    path leaves no room.
    """
    field = as_field(field)
    points = as_points(path, field.dim, "path")
    if not len(points):
        raise InputError("path must have at least one point")
    clearance = as_positive(clearance, "clearance", or_zero=True)
    with open_space(field, points, clearance, as_positive(resolution, "resolution")) as space:
        return build_corridor(space, in_3d(points))


def build_corridor(space: Space, path: Array) -> Array:
    """The same for an (N, 3) path in an open space."""
    roomy = max(3 * space.clearance, 5 * space.resolution)
    balls = _candidates(space, path, roomy)
    chain = _best_chain(balls, roomy, LEAST_RADIUS * space.resolution)
    outside = np.linalg.norm(balls[[0, -1], :3] - path[[0, -1]], axis=1) > balls[[0, -1], 3] + 2 * HAIR_M
    if chain is None or outside.any():
        raise no_room(space, balls[balls[:, 3].argmin()])
    return as_corridor(space, _without_nested(balls[chain]))


def as_corridor(space: Space, balls: Array) -> Array:
    """(M, 4) balls to (M, dim + 1)."""
    return balls[:, [*range(space.dim), 3]]


def no_room(space: Space, near: Array) -> InfeasibleError:
    place = np.round(near[: space.dim], 2).tolist()
    return InfeasibleError(f"the path leaves no room for a corridor near {place}")


def _overlap(a: Array, b: Array) -> tuple[Array, Array]:
    """The radius of the widest disk in both of two (..., 4) balls, 0 if none, and its place from a to b."""
    first, second = np.maximum(a[..., 3], 0) ** 2, np.maximum(b[..., 3], 0) ** 2
    squared = np.maximum(((a[..., :3] - b[..., :3]) ** 2).sum(axis=-1), 1e-30)
    share = np.clip(0.5 + (first - second) / (2 * squared), 0, 1)
    disk = np.minimum(first - share**2 * squared, second - (1 - share) ** 2 * squared)
    return np.sqrt(np.maximum(disk, 0)), share


def _candidates(space: Space, path: Array, roomy: float) -> Array:
    """(K, 4) balls in the order of the path, each overlapping the next well wherever that can be had."""
    lengths = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    along, balls = lengths[[0, -1]], _grow(space, path[[0, -1]], roomy, 0.0)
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
        balls = np.insert(balls, at, _grow(space, seeds[poor], roomy, 0.05), axis=0)
        added = at + np.arange(len(at))
        pending = np.stack([added - 1, added], axis=1).ravel()
    return balls


def _best_chain(balls: Array, roomy: float, least: float) -> list[int] | None:
    """The indices, from first to last, that best trade few balls against wide overlaps."""
    earlier = np.arange(len(balls))[:, None] - np.arange(WINDOW, 0, -1)
    others = balls[np.maximum(earlier, 0)]
    disk, _ = _overlap(others, balls[:, None])
    smaller, width = np.minimum(others[..., 3], balls[:, None, 3]), np.maximum(disk, least)
    links = np.where(disk > least, 1 + 0.7 * (smaller / width) ** 2 + 0.3 * roomy / width, np.inf)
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
    """Of the bubble at a point, kept inside the bounds."""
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
def grown(space: Space, seed: Point, roomy: float, drift: float) -> tuple[Point, float]:
    """The ball at a seed, pushed uphill until its radius is `roomy` or stops growing.

    It keeps hold of its seed, give or take `drift` times the push.
    """
    centre = seed
    radius = radius_at(space, centre)
    depth, push = min(radius, 0.6 * radius), roomy
    for _ in range(6):
        if radius > 0.9 * roomy:
            break
        direction = _uphill(space, centre, max(0.2 * abs(radius), 0.02 * space.resolution))
        push = min(2 * push, roomy - radius)
        least_push = max(0.08 * abs(radius), LEAST_RADIUS * space.resolution)
        while push > least_push:
            trial = _moved(centre, direction, push)
            larger, pushed = radius_at(space, trial), apart(trial, seed)
            if larger > radius + 0.4 * push and larger - (1 - drift) * pushed >= depth - HAIR_M:
                centre, radius = trial, larger
                break
            push *= 0.5
        if push <= least_push:
            break
    return centre, radius


@kernel
def _grow(space: Space, seeds: Array, roomy: float, drift: float) -> Array:
    """(N, 3) seeds to (N, 4) balls."""
    balls = np.empty((len(seeds), 4))
    for i in range(len(seeds)):
        centre, balls[i, 3] = grown(space, row(seeds, i), roomy, drift)
        put(balls, i, centre)
    return balls
