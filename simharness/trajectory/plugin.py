"""Completes a user's optimiser: checks its input, joins the legs of a route, and verifies its answers."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array
from simharness.core.errors import InfeasibleError, InputError, PluginError
from simharness.core.faults import plugin_faults
from simharness.trajectory.piecewise import Trajectory
from simharness.trajectory.request import Request, as_request
from simharness.trajectory.verify import fault_of


class PluginOptimizer:
    """Wraps a user's optimiser, so that it gets checked input and its trajectories are verified.

    Args:
        wrapped: An object with `optimize_route`, or else with `optimize`, in which case the trajectory stops
            at each point of a route. If that method does not take `start_derivatives`, it is asked only for
            trajectories from rest.

    Raises:
        PluginError: If the object has neither method.
    """

    def __init__(self, wrapped: Any) -> None:
        self.wrapped = wrapped
        self._whole_routes = callable(getattr(wrapped, "optimize_route", None))
        method = "optimize_route" if self._whole_routes else "optimize"
        self._method: Any = getattr(wrapped, method, None)
        self._call = f"{type(wrapped).__name__}.{method}"
        if not callable(self._method):
            raise PluginError(f"{type(wrapped).__name__} is not an optimiser: it has no optimize method")
        parameters = inspect.signature(self._method).parameters.values()
        self.starts_moving = any(p.name == "start_derivatives" or p.kind is p.VAR_KEYWORD for p in parameters)

    def optimize(
        self,
        corridor: ArrayLike,
        start: ArrayLike,
        goal: ArrayLike,
        v_max: float = 4.0,
        a_max: float = 6.0,
        start_derivatives: ArrayLike | None = None,
    ) -> Trajectory:
        """Fly through `corridor` from `start` to `goal`, as a route of one leg. See `optimize_route`.

        These arguments, `v_max`, `a_max` and `start_derivatives` are as for `trajectory.optimize`.
        """
        ends: Any = [start, goal]
        return self.optimize_route([corridor], ends, v_max, a_max, start_derivatives)

    def optimize_route(
        self,
        corridors: Sequence[ArrayLike],
        points: ArrayLike,
        v_max: float = 4.0,
        a_max: float = 6.0,
        start_derivatives: ArrayLike | None = None,
    ) -> Trajectory:
        """Return the plug-in's verified trajectory through `corridors` and each of `points`.

        These arguments, `v_max`, `a_max` and `start_derivatives` are as for `trajectory.optimize_route`.

        Raises:
            InputError: If an argument is malformed.
            InfeasibleError: If the request cannot be met, or the plug-in finds nothing or cannot start in
                motion.
            PluginError: If the plug-in raises anything else, or its trajectory fails verification.
        """
        request = as_request(corridors, points, v_max, a_max, start_derivatives)
        if not request.legs:
            return Trajectory.hold(request.origin[: request.dim], 0.0)
        if request.derivatives.any() and not self.starts_moving:
            raise InfeasibleError(f"{self._call} takes no start_derivatives, so it starts only from rest")
        if self._whole_routes:
            return self._verified(request)
        return Trajectory.join(
            self._verified(request._replace(legs=[leg], derivatives=request.derivatives * (index == 0)))
            for index, leg in enumerate(request.legs)
        )

    def _verified(self, request: Request) -> Trajectory:
        corridors, points = _in_the_world(request)
        route = (corridors, points) if self._whole_routes else (corridors[0], *points)
        start = (
            {"start_derivatives": request.derivatives[:, : request.dim].copy()} if self.starts_moving else {}
        )
        with plugin_faults(self._call, InfeasibleError):
            answer = self._method(*route, request.limits.speed, request.limits.acceleration, **start)
        found = self._as_trajectory(answer)
        corridors, points = _in_the_world(request)  # afresh: the plug-in may have written to its own
        if fault := fault_of(found, np.concatenate(corridors), points, request.derivatives, request.limits):
            raise PluginError(f"{self._call} returned a trajectory that {fault}")
        return found

    def _as_trajectory(self, answer: Any) -> Trajectory:
        """A copy in our own class, so that what is verified is what is flown."""
        if answer is None:
            raise InfeasibleError(f"{self._call} found no trajectory")
        try:
            return Trajectory(*(np.array(part) for part in _pieces(answer)))
        except (InputError, TypeError, ValueError) as error:
            raise PluginError(f"{self._call} returned no usable trajectory: {error}") from error


def _in_the_world(request: Request) -> tuple[list[Array], Array]:
    """Return a request's corridors and points, in the caller's coordinates and dimension."""
    legs, origin, dim = request.legs, request.origin, request.dim
    corridors = [np.add(leg.balls, [*origin, 0])[:, [*range(dim), 3]] for leg in legs]
    return corridors, (origin + np.array([legs[0].start, *(leg.end for leg in legs)]))[:, :dim]


def _pieces(answer: Any) -> tuple[Array, Array]:
    """Return the coefficients and durations of a `Trajectory` or of one of SciPy's piecewise polynomials."""
    if isinstance(answer, Trajectory):
        return answer.coefficients, answer.durations
    from scipy.interpolate import BPoly, BSpline, PPoly  # slow to import

    if isinstance(answer, BSpline):
        knots = np.unique(answer.t[answer.k : len(answer.t) - answer.k])
        orders = np.arange(answer.k + 1)
        derivatives = np.stack([answer(knots[:-1], int(order)) for order in orders], axis=1)
        return derivatives / np.cumprod(np.maximum(orders, 1))[:, None], np.diff(knots)
    if isinstance(answer, BPoly):
        answer = PPoly.from_bernstein_basis(answer)
    if isinstance(answer, PPoly):
        return answer.c[::-1].swapaxes(0, 1), np.diff(answer.x)
    raise TypeError(
        f"it must be a Trajectory, or SciPy's PPoly, BPoly or BSpline, not {type(answer).__name__}"
    )
