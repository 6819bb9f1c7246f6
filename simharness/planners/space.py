"""Free space as every planner sees it: counted queries, and one collision check for straight segments.

A point's slack is its distance from obstacles less the clearance. The point is free if that is not negative,
and the ball of that radius around it is called its bubble.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array, as_bounds, in_3d
from simharness.core.context import layout
from simharness.core.errors import PluginError
from simharness.core.field import Field
from simharness.core.handle import FieldHandle, query
from simharness.core.jit import inner, kernel

Point = tuple[float, float, float]

FAR_M = 1e6
MIN_CLEARANCE = 0.02  # in resolutions: the least clearance, so that no segment slips through a thin wall
LEAST_MARGIN_M = 5.0
TALLY = layout(queries=int, nans=int)


class Space(NamedTuple):
    """A field, with the clearance and the box that a path must keep to, in metres. A 2D world is at z = 0."""

    field: FieldHandle
    dim: int
    clearance: float
    resolution: float
    lower: Point
    upper: Point
    tally: Array
    """(1,) of TALLY: the queries so far, and how many of them were answered with NaN."""

    @property
    def queries(self) -> int:
        """How many distances have been read so far."""
        return int(self.tally[0]["queries"])

    def holds(self, points: Array) -> Array:
        """Return which of the (N, 3) `points` are inside the box."""
        return np.asarray(((points >= self.lower) & (points <= self.upper)).all(axis=-1))


def as_tuple(point: Array) -> Point:
    """Return a 2D or 3D `point` as a tuple of three floats."""
    x, y, z = in_3d(point).tolist()
    return x, y, z


def search_box(field: Field, points: Array, resolution: float) -> Array:
    """Return the (2, dim) box to search: the bounds of `field`, if it has any.

    Otherwise it is the box around the field's extent and the (N, dim) `points`, with a margin for going round
    obstacles. That margin is at least 5 m, and at least ten times the `resolution`.
    """
    if field.bounds is not None:
        return as_bounds(field.bounds, field.dim, "the field's bounds")
    extent = field.extent
    points = points if extent is None else np.vstack([points, extent])
    lower, upper = points.min(axis=0), points.max(axis=0)
    share = 0.5 if extent is None else 0.1  # obstacles may reach anywhere if the field cannot say
    margin = max(LEAST_MARGIN_M, 10 * resolution, share * float((upper - lower).max()))
    return np.stack([lower - margin, upper + margin])


@contextmanager
def open_space(field: Field, points: Array, clearance: float, resolution: float) -> Iterator[Space]:
    """Yield the space for a search, which is valid inside the `with` block.

    Args:
        field: The distance field.
        points: The (N, dim) points to plan between, in metres.
        clearance: The distance to keep from obstacles, in metres. It is raised to MIN_CLEARANCE resolutions.
        resolution: The scale of collision checks, in metres.

    Raises:
        PluginError: When the block ends, if the field answered any query with NaN.
    """
    lower, upper = search_box(field, points, resolution)
    tally = np.zeros(1, TALLY)
    clearance = max(clearance, MIN_CLEARANCE * resolution)
    with field.compiled(resolution) as handle:
        yield Space(handle, int(field.dim), clearance, resolution, as_tuple(lower), as_tuple(upper), tally)
    if nans := tally[0]["nans"]:
        raise PluginError(f"{type(field).__name__}.distance returned NaN at {nans} points")


@inner
def between(a: Point, b: Point, share: float) -> Point:
    """Return the point that lies this `share` of the way from `a` to `b`."""
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@inner
def apart(a: Point, b: Point) -> float:
    """Return the distance between the points `a` and `b`."""
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return math.sqrt(x * x + y * y + z * z)


@inner
def row(points: Array, i: int) -> Point:
    """Return the first three numbers of row `i` of `points`, as a tuple."""
    return points[i, 0], points[i, 1], points[i, 2]


@inner
def put(points: Array, i: int, point: Point) -> None:
    """Write `point` into the first three numbers of row `i` of `points`."""
    points[i, 0], points[i, 1], points[i, 2] = point


@inner
def slack_at(space: Space, point: Point) -> float:
    """Return the distance at `point` less the clearance of `space`. Every counted query is made here."""
    space.tally[0].queries += 1
    distance = query(space.field, point[0], point[1], point[2])
    if math.isnan(distance):
        space.tally[0].nans += 1
        return -FAR_M
    return min(max(distance, -FAR_M), FAR_M) - space.clearance


@inner
def stride(space: Space, slack: float) -> float:
    """Return how far the next check in `space` may be from a free point that has this `slack`, in metres.

    A ball of radius d holds a tube of radius c for sqrt(d² − c²). That is trusted for at most half a
    resolution past the bubble, as learnt fields are not exact distances.
    """
    tube = math.sqrt(slack * (slack + 2 * space.clearance))
    return max(min(tube, slack + space.resolution / 2), min(space.clearance / 2, space.resolution / 4))


@inner
def is_segment_clear(space: Space, a: Point, b: Point, slack_a: float, slack_b: float) -> bool:
    """Whether the segment between the free points `a` and `b` is clear in `space`.

    Their slacks, `slack_a` and `slack_b`, are already known.
    """
    length = apart(a, b)
    along, end = stride(space, slack_a), length - stride(space, slack_b)
    while along < end:
        slack = slack_at(space, between(a, b, along / length))
        if slack < 0:
            return False
        along += stride(space, slack)
    return True


@kernel
def slacks(space: Space, points: Array) -> Array:
    """Return the (N,) slacks in `space` of (N, 3) `points`, in metres."""
    values = np.empty(len(points))
    for i in range(len(points)):
        values[i] = slack_at(space, row(points, i))
    return values


@kernel
def is_clear(space: Space, a: Point, b: Point) -> bool:
    """Whether the segment from the free point `a` to `b` is clear in `space`, `b` included."""
    slack = slack_at(space, b)
    return slack >= 0 and is_segment_clear(space, a, b, 0.0, slack)


def path_length(path: Array) -> float:
    """Return the length of an (N, dim) `path`."""
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())
