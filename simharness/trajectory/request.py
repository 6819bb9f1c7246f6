"""The checked input of an optimiser, which is the same for a built-in one and for a plug-in."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_points, as_positive, in_3d
from simharness.core.errors import InfeasibleError, InputError
from simharness.trajectory.corridor import Ball, Vector, depth, overlap

MAX_PIECES = 20_000
LEAST_JERK = 30.0  # m/s³
JERK_PER_ACCELERATION = 5.0
END_TOLERANCE_M = 1e-6  # how far a start or goal may lie outside its ball
START_TOLERANCE = 1.009  # the factor by which a moving start may exceed a limit


class Limits(NamedTuple):
    """The largest allowed norms of velocity (m/s), acceleration (m/s²) and jerk (m/s³)."""

    speed: float
    acceleration: float
    jerk: float


class Leg(NamedTuple):
    """One part of a route: a chain of balls, of which the first holds `start` and the last holds `end`."""

    balls: Sequence[Ball]
    start: Vector
    end: Vector
    exact: bool = True
    """False if the end is only a guess, which the trajectory need not pass through."""


class Request(NamedTuple):
    """A route with its start state and limits. Vectors are 3D even if `dim` is 2."""

    legs: list[Leg]
    """Relative to `origin`. Legs of no length are left out, except the first one of a moving start."""
    origin: Array
    """The (3,) start, in the caller's coordinates."""
    derivatives: Array
    """Velocity, acceleration and jerk at the start, (3, 3)."""
    limits: Limits
    dim: int


def as_request(
    corridors: Sequence[ArrayLike],
    points: ArrayLike,
    v_max: float,
    a_max: float,
    start_derivatives: ArrayLike | None,
) -> Request:
    """Check `corridors`, `points`, `v_max`, `a_max` and `start_derivatives`, and derive the jerk limit.

    The arguments are those of `trajectory.optimize_route`.

    Raises:
        InputError: If an argument is malformed.
        InfeasibleError: If a corridor is empty, has a gap or misses one of its points, or the start is over a
            limit.
    """
    balls = [as_corridor(corridor) for corridor in corridors]
    if len({corridor.shape[1] for corridor in balls}) != 1:
        raise InputError("a route needs one or more corridors, all of one dimension")
    dim = balls[0].shape[1] - 1
    points = in_3d(as_points(points, dim))
    if len(points) != len(balls) + 1:
        raise InputError(f"{len(balls)} corridors need {len(balls) + 1} points, not {len(points)}")
    v_max, a_max = as_positive(v_max, "v_max"), as_positive(a_max, "a_max")
    limits = Limits(v_max, a_max, max(LEAST_JERK, JERK_PER_ACCELERATION * a_max))
    derivatives = _as_derivatives(start_derivatives, dim, limits)

    origin = points[0]  # work relative to the start, as coordinates may be millions of metres
    legs = [
        _leg(np.column_stack([in_3d(corridor[:, :dim]) - origin, corridor[:, dim]]), start, end)
        for corridor, (start, end) in zip(balls, pairwise((points - origin).tolist()), strict=True)
    ]
    moving = derivatives.any()
    legs = [leg for i, leg in enumerate(legs) if math.dist(leg.start, leg.end) > 1e-9 or (moving and i == 0)]
    return Request(legs, origin, derivatives, limits, dim)


def check_pieces(count: int) -> None:
    """Raise InputError if `count` is more pieces than a trajectory may have."""
    if count > MAX_PIECES:
        raise InputError(f"the corridor needs more pieces than the limit of {MAX_PIECES:,}")


def as_corridor(corridor: ArrayLike) -> Array:
    """Return `corridor` as (M, dim + 1) floats. Raise InputError if malformed, InfeasibleError if empty."""
    balls = as_numbers(corridor, "corridor")
    if balls.ndim != 2 or balls.shape[1] not in (3, 4):
        raise InputError(f"corridor must have shape (M, 3) in 2D or (M, 4) in 3D, not {balls.shape}")
    if not np.isfinite(balls).all() or (balls[:, -1] <= 0).any():
        raise InputError("corridor must be finite, with positive radii")
    if not len(balls):
        raise InfeasibleError("the corridor is empty: the planner found no path with room around it")
    return balls


def _as_derivatives(derivatives: ArrayLike | None, dim: int, limits: Limits) -> Array:
    if derivatives is None:
        return np.zeros((3, 3))
    values = as_points(derivatives, dim, "start_derivatives")
    if len(values) != 3:
        raise InputError(f"start_derivatives must have shape (3, {dim}): velocity, acceleration and jerk")
    for name, value, limit in zip(
        ("speed", "acceleration"), np.linalg.norm(values, axis=1), limits, strict=False
    ):
        if value > START_TOLERANCE * limit:
            raise InfeasibleError(f"the {name} at the start, {value:.3g}, is over its limit of {limit:g}")
    return in_3d(values) * (np.abs(values).max() > 1e-8)  # the end of a trajectory is at rest up to rounding


def _leg(corridor: Array, start: Vector, end: Vector) -> Leg:
    """Keep the balls from the first that holds the start to the first that holds the end deeply enough.

    That is at least half as deeply as any ball from there on does.
    """
    balls = corridor.tolist()
    first = _holding(balls, start, "start")[0]
    depths = {i: depth(balls[i], end) for i in _holding(balls[first:], end, "goal", first)}
    last = min(i for i in depths if depths[i] >= min(max(depths.values()), 0.5 * max(depths.values())))
    for i in range(first, last):
        if overlap(balls[i], balls[i + 1]).radius <= 0:
            raise InfeasibleError(f"balls {i} and {i + 1} of the corridor do not overlap")
    return Leg(balls[first : last + 1], start, end)


def _holding(balls: Sequence[list[float]], point: Vector, name: str, first: int = 0) -> list[int]:
    """Return the indices of the balls that hold a point. One that only just misses it is widened."""
    holding = []
    for i, ball in enumerate(balls):
        inside = depth(ball, point)
        if inside >= -END_TOLERANCE_M:
            ball[3] -= min(inside, 0)
            holding.append(first + i)
    if not holding:
        raise InfeasibleError(f"the {name} is outside the corridor")
    return holding
