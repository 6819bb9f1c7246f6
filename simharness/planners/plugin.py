"""Completes a user's planner: counts its queries, checks its path, and builds the corridor."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points, in_3d
from simharness.core.errors import PluginError
from simharness.core.field import Field
from simharness.planners.base import CheckedPlanner, Found, NoPathError, Plan
from simharness.planners.space import Space, path_length

END_TOLERANCE = 0.01  # in resolutions
# How far a path may fall short of the clearance, as a share of the resolution or the clearance if smaller.
CLEARANCE_TOLERANCE = 0.25
SAMPLES_PER_RESOLUTION = 4
MAX_SAMPLES = 4_000_000


class CountingField(Field):
    """The field that a plug-in is given, which counts each point as one query.

    Args:
        field: The field that answers.
        space: It holds the count. Its search box becomes this field's `bounds`, which are therefore never
            None.
    """

    def __init__(self, field: Field, space: Space) -> None:
        self._field, self._tally = field, space.tally
        self.dim = field.dim
        self.bounds = np.array([space.lower, space.upper])[:, : field.dim]

    def distance(self, points: ArrayLike) -> Array:
        """Count the (N, dim) `points`, and return their (N,) distances in metres."""
        return self._field.distance(self._counted(points))

    def gradient(self, points: ArrayLike) -> Array:
        """Count the (N, dim) `points`, and return their (N, dim) gradients."""
        return self._field.gradient(self._counted(points))

    def _counted(self, points: ArrayLike) -> Array:
        points = as_points(points, self.dim)
        self._tally["queries"] += len(points)
        return points


class PluginPlanner(CheckedPlanner):
    """Wraps a user's planner, whose other attributes stay reachable through this object.

    Args:
        wrapped: An object whose `plan(field, start, goal, clearance)` returns a path, a `Plan` or None.
        resolution: The scale at which its path is checked, in metres.

    Raises:
        PluginError: If the object has no `plan` method.
    """

    def __init__(self, wrapped: Any, resolution: float = 0.1) -> None:
        if not callable(getattr(wrapped, "plan", None)):
            raise PluginError(f"{type(wrapped).__name__} is not a planner: it has no plan method")
        super().__init__(resolution)
        self.wrapped = wrapped

    def __getattr__(self, name: str) -> Any:
        if name == "wrapped":
            raise AttributeError(name)
        return getattr(self.wrapped, name)

    def find(self, field: Field, space: Space, start: Array, goal: Array, clearance: float) -> Found:
        """Ask the plug-in for a path through `field` from `start` to `goal`, and check it.

        Raises:
            NoPathError: If it found none.
            PluginError: If its path is malformed, leaves the box of `space` or does not keep the `clearance`.
        """
        ends, name = np.stack([start, goal])[:, : space.dim], type(self.wrapped).__name__
        answer = self.wrapped.plan(CountingField(field, space), ends[0].copy(), ends[1].copy(), clearance)
        if isinstance(answer, Plan):
            answer = answer.path if answer.status == "success" else None
        if answer is None:
            raise NoPathError(f"{name} found none")
        try:
            path = np.array(answer, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise PluginError(f"{name}.plan returned neither an array of points nor None: {error}") from error
        if fault := _malformed(path, ends, space) or _collision(path, field, space, clearance):
            raise PluginError(f"{name}.plan returned a path that {fault}")
        path[[0, -1]] = ends
        return Found(in_3d(path))


def _shown(point: Array) -> list[float]:
    return np.round(point, 3).tolist()


def _malformed(path: Array, ends: Array, space: Space) -> str:
    if path.ndim != 2 or path.shape[1] != space.dim or len(path) < 2:
        return f"has shape {path.shape}, not (N, {space.dim}) with N at least 2 (return None for no path)"
    if not np.isfinite(path).all():
        return "contains NaN or infinity"
    for verb, name, got, wanted in zip(
        ("begins", "ends"), ("start", "goal"), path[[0, -1]], ends, strict=True
    ):
        if np.linalg.norm(got - wanted) > END_TOLERANCE * space.resolution:
            return f"{verb} at {_shown(got)}, not at the {name} {_shown(wanted)}"
    outside = np.abs(in_3d(path) - np.clip(in_3d(path), space.lower, space.upper)).max(axis=1) > 1e-6
    return f"leaves the bounds at {_shown(path[outside.argmax()])}" if outside.any() else ""


def _collision(path: Array, field: Field, space: Space, clearance: float) -> str:
    count = int(path_length(path) / space.resolution * SAMPLES_PER_RESOLUTION) + 2
    if count > MAX_SAMPLES:
        return f"is {path_length(path):,.0f} m long, too long to check"
    lengths = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    along = np.linspace(0, lengths[-1], count)
    points = np.vstack([path, np.stack([np.interp(along, lengths, axis) for axis in path.T], axis=1)])
    distances = field.distance(points)
    worst = int(distances.argmin())
    if distances[worst] > clearance - CLEARANCE_TOLERANCE * min(space.resolution, clearance):
        return ""
    return (
        f"collides: at {_shown(points[worst])} it is {distances[worst]:.3f} m from an obstacle, "
        f"and the clearance is {clearance:g} m"
    )
