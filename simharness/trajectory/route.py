"""From corridors to a verified trajectory: checks the input, picks the balls, and tries each way to begin."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_point, as_points, as_positive, in_3d
from simharness.core.errors import InfeasibleError, InputError
from simharness.trajectory.layout import Leg, Limits, lay_out
from simharness.trajectory.overlaps import Ball, Vector, depth, overlap, pruned
from simharness.trajectory.piecewise import Trajectory
from simharness.trajectory.solver import Solver

LEAST_JERK = 30.0  # m/s³
JERK_PER_ACCELERATION = 5.0
HAIR_M = 1e-6  # by which an end may lie outside its ball
HAIR_OVER = 1.009  # and a start exceed a limit
LOOK_AHEAD_S = 0.15


def optimize(
    corridor: ArrayLike,
    start: ArrayLike,
    goal: ArrayLike,
    v_max: float = 4.0,
    a_max: float = 6.0,
    *,
    start_derivatives: ArrayLike | None = None,
) -> Trajectory:
    """A smooth, quick trajectory through (M, dim + 1) balls that ends at rest.

    It starts at rest too, unless `start_derivatives` gives (3, dim) velocity, acceleration and jerk. It is
    verified to stay in the corridor and within the limits at every instant, or InfeasibleError is raised.
    """
    balls = _as_corridor(corridor)
    dim = balls.shape[1] - 1
    points = [as_point(start, dim, "start"), as_point(goal, dim, "goal")]
    return optimize_route([balls], points, v_max, a_max, start_derivatives=start_derivatives)


def optimize_route(
    corridors: Sequence[ArrayLike],
    points: ArrayLike,
    v_max: float = 4.0,
    a_max: float = 6.0,
    *,
    start_derivatives: ArrayLike | None = None,
) -> Trajectory:
    """As `optimize`, through each of `points` without stopping. Corridor i joins points i and i + 1."""
    balls = [_as_corridor(corridor) for corridor in corridors]
    if len({corridor.shape[1] for corridor in balls}) != 1:
        raise InputError("a route needs one or more corridors, all of one dimension")
    dim = balls[0].shape[1] - 1
    points = in_3d(as_points(points, dim))
    if len(points) != len(balls) + 1:
        raise InputError(f"{len(balls)} corridors need {len(balls) + 1} points, not {len(points)}")
    v_max, a_max = as_positive(v_max, "v_max"), as_positive(a_max, "a_max")
    limits = Limits(v_max, a_max, max(LEAST_JERK, JERK_PER_ACCELERATION * a_max))
    derivatives = _as_derivatives(start_derivatives, dim, limits)

    origin = points[0]  # coordinates may be millions of metres
    legs = [
        _leg(np.column_stack([in_3d(corridor[:, :dim]) - origin, corridor[:, dim]]), start, end)
        for corridor, (start, end) in zip(balls, pairwise((points - origin).tolist()), strict=True)
    ]
    moving = derivatives.any()
    legs = [leg for i, leg in enumerate(legs) if math.dist(leg.start, leg.end) > 1e-9 or (moving and i == 0)]
    if not legs:
        return Trajectory.hold(origin[:dim], 0.0)
    rest = [_trimmed(leg) for leg in legs[1:]]
    for opening in _openings(legs[0], derivatives, limits) if moving else [[_trimmed(legs[0])]]:
        found = Solver(lay_out([*opening, *rest], derivatives[0], limits, dim), derivatives, limits).solve()
        if found is not None:
            found.coefficients[:, 0] += origin
            return Trajectory(found.coefficients[..., :dim], found.durations)
    speed = np.linalg.norm(derivatives[0])
    raise InfeasibleError(f"no trajectory from {speed:.2f} m/s was found inside the corridor and the limits")


def _as_corridor(corridor: ArrayLike) -> Array:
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
        if value > HAIR_OVER * limit:
            raise InfeasibleError(f"the {name} at the start, {value:.3g}, is over its limit of {limit:g}")
    return in_3d(values) * (np.abs(values).max() > 1e-8)  # the end of a trajectory is at rest up to rounding


def _leg(corridor: Array, start: Vector, end: Vector) -> Leg:
    """The balls from the first that holds the start to the first after it that holds the end well."""
    balls = corridor.tolist()
    first = _holding(balls, start, "start")[0]
    depths = {i: depth(balls[i], end) for i in _holding(balls[first:], end, "goal", first)}
    last = min(i for i in depths if depths[i] >= min(max(depths.values()), 0.5 * max(depths.values())))
    for i in range(first, last):
        if overlap(balls[i], balls[i + 1]).radius <= 0:
            raise InfeasibleError(f"balls {i} and {i + 1} of the corridor do not overlap")
    return Leg(balls[first : last + 1], start, end)


def _holding(balls: Sequence[list[float]], point: Vector, name: str, first: int = 0) -> list[int]:
    """The numbers of the balls that hold a point. One that misses it by a hair is widened."""
    holding = []
    for i, ball in enumerate(balls):
        inside = depth(ball, point)
        if inside >= -HAIR_M:
            ball[3] -= min(inside, 0)
            holding.append(first + i)
    if not holding:
        raise InfeasibleError(f"the {name} is outside the corridor")
    return holding


def _trimmed(leg: Leg) -> Leg:
    """Pruned, and begun at the last ball that holds the start well."""
    depths = [depth(ball, leg.start) for ball in leg.balls]
    first = max(i for i, inside in enumerate(depths) if inside >= min(max(depths), 0.5 * max(depths)))
    return leg._replace(balls=pruned(leg.balls[first:]))


def _openings(leg: Leg, derivatives: Array, limits: Limits) -> Iterator[list[Leg]]:
    """Ways to fly the first leg from a moving start, likeliest first: fly on, or brake and then turn."""
    start, velocity = np.array(leg.start), derivatives[0]
    speed = float(np.linalg.norm(velocity))
    ahead = (start + LOOK_AHEAD_S * velocity).tolist()
    holding = [i for i, ball in enumerate(leg.balls) if depth(ball, leg.start) >= -1e-9]
    holding.sort(key=lambda i: -depth(leg.balls[i], ahead))
    onwards = [[leg._replace(balls=pruned(leg.balls[i:]))] for i in holding[:2]]
    stop = start + velocity * (speed / (1.6 * limits.acceleration) + limits.acceleration / limits.jerk)
    braking = _braking(leg, holding[0], stop.tolist())
    balls = onwards[0][0].balls
    target = np.array(leg.end if len(balls) == 1 else overlap(balls[-2], balls[-1]).centre)
    near = np.array(leg.end if len(balls) < 3 else balls[2][:3])
    overshoots = math.dist(leg.start, leg.end) < math.dist(leg.start, stop)
    turns_back = velocity @ (near - start) < 0 and velocity @ (target - start) < 0
    yield from [braking, *onwards] if overshoots or turns_back else [onwards[0], braking, *onwards[1:]]


def _braking(leg: Leg, first: int, stop: Vector) -> list[Leg]:
    """Two legs that meet near `stop`, in the ball that is best placed to hold it."""
    turn = max(range(len(leg.balls)), key=lambda i: depth(leg.balls[i], stop) - 1e-3 * abs(i - first))
    ball: Ball = leg.balls[turn]
    inward = min(0.9 * ball[3] / max(math.dist(ball[:3], stop), 1e-12), 1)
    stop = [ball[i] + inward * (stop[i] - ball[i]) for i in range(3)]
    there = leg.balls[first : turn + 1] if turn >= first else leg.balls[turn : first + 1][::-1]
    return [Leg(pruned(there), leg.start, stop, exact=False), Leg(pruned(leg.balls[turn:]), stop, leg.end)]
