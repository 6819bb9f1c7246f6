"""The built-in optimisers. Both prune the corridor, and try their solver on each way to begin the flight."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_point
from simharness.core.errors import InfeasibleError
from simharness.trajectory.corridor import Ball, Vector, depth, overlap, pruned
from simharness.trajectory.minco import solver
from simharness.trajectory.paper import solver as paper
from simharness.trajectory.piecewise import Trajectory
from simharness.trajectory.request import Leg, Limits, Request, as_corridor, as_request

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
    """Find a smooth, quick trajectory through a corridor of balls, with the default optimiser, `minco`.

    The trajectory minimises time and snap, and ends at rest. It is verified to stay in the corridor and
    within the limits at every instant. Jerk is limited to 5 × `a_max` per second, or 30 m/s³ if that is more.
    In 3D, Z is up and downward acceleration is limited to 7 m/s². From rest, a connected corridor always
    gives a trajectory. A moving start may exceed the limits by 0.4%, and needs the first balls to lie along
    its motion.

    Args:
        corridor: (M, dim + 1) centres and radii in metres, where dim is 2 or 3. Consecutive balls must
            overlap.
        start: The (dim,) start in metres, inside the corridor.
        goal: The (dim,) goal in metres, inside the corridor.
        v_max: The speed limit, in m/s.
        a_max: The acceleration limit, in m/s².
        start_derivatives: The (3, dim) velocity, acceleration and jerk at the start. None starts at rest.

    Returns:
        The trajectory, in the corridor's frame.

    Raises:
        InputError: If an argument is malformed, or the corridor needs more than 20,000 pieces.
        InfeasibleError: If the corridor is empty, has a gap or misses the start or goal, or if no trajectory
            from a moving start keeps to the corridor and the limits.

    Example:
        corridor = [[0, 0, 1, 1.0], [1.5, 0, 1, 1.0], [3, 0, 1, 1.0]]
        flight = trajectory.optimize(corridor, start=[0, 0, 1], goal=[3, 0, 1], v_max=2.0)
        velocity = flight(flight.duration / 2, derivative=1)
    """
    return optimize_route(
        *_as_route(corridor, start, goal), v_max, a_max, start_derivatives=start_derivatives
    )


def optimize_route(
    corridors: Sequence[ArrayLike],
    points: ArrayLike,
    v_max: float = 4.0,
    a_max: float = 6.0,
    start_derivatives: ArrayLike | None = None,
) -> Trajectory:
    """Find a trajectory as `optimize` does, which passes exactly through each point without stopping.

    Args:
        corridors: K corridors, each (M, dim + 1) centres and radii in metres. Corridor i joins points i and i
            + 1.
        points: The (K + 1, dim) start, via points and goal, in metres. The route may be a loop.
        v_max: The speed limit, in m/s.
        a_max: The acceleration limit, in m/s².
        start_derivatives: The (3, dim) velocity, acceleration and jerk at the start. None starts at rest.

    Returns:
        The trajectory. It ends at rest, and one of its pieces ends at each point.

    Raises:
        InputError: If an argument is malformed, or the route needs more than 20,000 pieces.
        InfeasibleError: In the same cases as `optimize`.
    """
    return _solved(as_request(corridors, points, v_max, a_max, start_derivatives), solver.solve)


def _as_route(corridor: ArrayLike, start: ArrayLike, goal: ArrayLike) -> tuple[list[Array], Array]:
    balls = as_corridor(corridor)
    dim = balls.shape[1] - 1
    return [balls], np.array([as_point(start, dim, "start"), as_point(goal, dim, "goal")])


def _solved(
    request: Request, solve: Callable[[list[Leg], Array, Limits, int], Trajectory | None]
) -> Trajectory:
    legs, origin, derivatives, limits, dim = request
    moving = derivatives.any()
    if not legs:
        return Trajectory.hold(origin[:dim], 0.0)
    rest = [_trimmed(leg) for leg in legs[1:]]
    for first in _first_legs(legs[0], derivatives, limits, not rest) if moving else [[_trimmed(legs[0])]]:
        found = solve([*first, *rest], derivatives, limits, dim)
        if found is not None:
            found.coefficients[:, 0] += origin
            return Trajectory(found.coefficients[..., :dim], found.durations)
    speed = np.linalg.norm(derivatives[0])
    raise InfeasibleError(f"no trajectory from {speed:.2f} m/s was found inside the corridor and the limits")


class Minco:
    """The default optimiser: a minimum-snap B-spline, found by banded Gauss-Newton steps on barriers.

    It has no options. Its methods are the functions `optimize` and `optimize_route`.
    """

    optimize = staticmethod(optimize)
    optimize_route = staticmethod(optimize_route)


class MincoPaper:
    """The paper's optimiser: a MINCO spline with a waypoint on each overlap disk, found by L-BFGS.

    It has no options. Its trajectories are verified too, but it does not limit downward acceleration.
    """

    def optimize(
        self,
        corridor: ArrayLike,
        start: ArrayLike,
        goal: ArrayLike,
        v_max: float = 4.0,
        a_max: float = 6.0,
        *,
        start_derivatives: ArrayLike | None = None,
    ) -> Trajectory:
        """Fly through `corridor` from `start` to `goal`, by the paper's method.

        These arguments, `v_max`, `a_max`, `start_derivatives` and the errors are as for
        `trajectory.optimize`.
        """
        return self.optimize_route(*_as_route(corridor, start, goal), v_max, a_max, start_derivatives)

    def optimize_route(
        self,
        corridors: Sequence[ArrayLike],
        points: ArrayLike,
        v_max: float = 4.0,
        a_max: float = 6.0,
        start_derivatives: ArrayLike | None = None,
    ) -> Trajectory:
        """Fly through `corridors` and each of `points`, by the paper's method.

        These, `v_max`, `a_max`, `start_derivatives` and the errors are as for `trajectory.optimize_route`.
        """
        return _solved(as_request(corridors, points, v_max, a_max, start_derivatives), paper.solve)


def _trimmed(leg: Leg) -> Leg:
    """Prune a leg, and begin it at the last ball that holds the start at least half as deeply as any."""
    depths = [depth(ball, leg.start) for ball in leg.balls]
    first = max(i for i, inside in enumerate(depths) if inside >= min(max(depths), 0.5 * max(depths)))
    return leg._replace(balls=pruned(leg.balls[first:]))


def _first_legs(leg: Leg, derivatives: Array, limits: Limits, last: bool) -> Iterator[list[Leg]]:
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
    overshoots = last and math.dist(leg.start, leg.end) < math.dist(leg.start, stop)
    turns_back = velocity @ (near - start) < 0 and velocity @ (target - start) < 0
    yield from [braking, *onwards] if overshoots or turns_back else [onwards[0], braking, *onwards[1:]]


def _braking(leg: Leg, first: int, stop: Vector) -> list[Leg]:
    """Split a leg into two that meet near `stop`, in the ball that is best placed to hold that point."""
    turn = max(range(len(leg.balls)), key=lambda i: depth(leg.balls[i], stop) - 1e-3 * abs(i - first))
    ball: Ball = leg.balls[turn]
    inward = min(0.9 * ball[3] / max(math.dist(ball[:3], stop), 1e-12), 1)
    stop = [ball[i] + inward * (stop[i] - ball[i]) for i in range(3)]
    there = leg.balls[first : turn + 1] if turn >= first else leg.balls[turn : first + 1][::-1]
    return [Leg(pruned(there), leg.start, stop, exact=False), Leg(pruned(leg.balls[turn:]), stop, leg.end)]
