"""A distance field: all that a planner may know of the world."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points, in_3d
from simharness.core.errors import InputError, PluginError
from simharness.core.handle import FieldHandle, evaluate
from simharness.core.sampled import sample_on_demand

GRADIENT_STEP_M = 0.01
UNKNOWN_M = 500.0  # no sensor reaches this far, so a larger answer is no distance


class Field(ABC):
    """A signed distance field: the distance in metres to the nearest obstacle, negative inside one.

    It is all that a planner may know of the world. A subclass needs to define only `distance`.

    Example:
        class Pillar(Field):
            def distance(self, points):
                return np.linalg.norm(np.asarray(points)[:, :2], axis=1) - 0.5

        plan = planners.create("bubblestar").plan(Pillar(), [-2, 0, 1], [2, 0, 1])
    """

    dim: int = 3
    """The number of coordinates of a point, 2 or 3."""
    bounds: Array | None = None
    """A box, (2, dim), that paths must stay inside; None for no limit."""
    max_distance: float = UNKNOWN_M
    """Where a truncated field ends: an answer this large says only that nothing nearer is known."""

    def knows(self, distances: Array) -> Array:
        """Tell which of this field's answers are real distances, and not a stand-in for unknown space.

        Args:
            distances: Answers from `distance`, of any shape, in metres.

        Returns:
            Booleans of the same shape, true where the magnitude is under `max_distance`. A small tolerance
            allows for a cap that is stored in single precision.
        """
        return np.abs(distances) < self.max_distance * (1 - 1e-6)

    @property
    def extent(self) -> Array | None:
        """A box, (2, dim), around the obstacles known so far; None if the field cannot say."""
        return self.bounds

    @abstractmethod
    def distance(self, points: ArrayLike) -> Array:
        """Read the distance to the nearest obstacle.

        Args:
            points: (N, dim) points in the world frame, in metres.

        Returns:
            (N,) signed distances, in metres.
        """

    def gradient(self, points: ArrayLike) -> Array:
        """Read the gradient of the distance, which points away from the nearest obstacle.

        Unless a subclass overrides it, this uses central differences of 1 cm, and one-sided ones at the edge
        of what the field knows.

        Args:
            points: (N, dim) points in the world frame, in metres.

        Returns:
            (N, dim) gradients.

        Raises:
            InputError: If the points have the wrong shape, or are not finite.
        """
        points = as_points(points, self.dim)
        steps = np.eye(self.dim) * GRADIENT_STEP_M
        ahead = np.stack([self.distance(points + step) for step in steps], axis=1)
        behind = np.stack([self.distance(points - step) for step in steps], axis=1)
        gradients = (ahead - behind) / (2 * GRADIENT_STEP_M)
        known_ahead, known_behind = self.knows(ahead), self.knows(behind)
        if len(edge := np.flatnonzero((known_ahead != known_behind).any(axis=1))):  # one-sided differences
            here = self.distance(points[edge])[:, None]
            rise = known_ahead[edge] * (ahead[edge] - here) + known_behind[edge] * (here - behind[edge])
            run = GRADIENT_STEP_M * (1 + (known_ahead & known_behind)[edge])
            gradients[edge] = np.where(self.knows(here), rise / run, 0.0)
        return gradients

    def compiled(self, resolution: float = 0.1) -> AbstractContextManager[FieldHandle]:
        """Make the field readable from compiled code.

        By default, `distance` is sampled on demand in blocks of a lattice, and interpolated between its
        nodes.

        Args:
            resolution: The spacing of that lattice, in metres. Nodes lie on its multiples.

        Returns:
            A context manager. Its handle is valid inside the `with` block, while the field does not change.
        """
        return sample_on_demand(self.distance, self.dim, resolution)


class NativeField(Field):
    """A field whose distance is compiled code."""

    @abstractmethod
    def _native(self) -> tuple[int, Array]:
        """The address of a `field_function`, and the array that it is given as its context."""

    @contextmanager
    def compiled(self, resolution: float = 0.1) -> Iterator[FieldHandle]:
        """Yield a handle on the field's own function. Nothing is sampled, so `resolution` is unused."""
        function, context = self._native()
        yield FieldHandle(function, context.ctypes.data)

    def distance(self, points: ArrayLike) -> Array:
        """Return the (N,) signed distances at (N, dim) world `points`, in metres."""
        points = in_3d(as_points(points, self.dim))
        with self.compiled() as handle:
            return evaluate(handle, points)


class CheckedField(Field):
    """Presents any object with a `distance` method as a `Field`, and checks its answers.

    Args:
        wrapped: The object. Its `dim`, `bounds`, `max_distance` and `gradient` are used if it has them.

    Raises:
        InputError: If the object has no `distance` method.
    """

    FAR_M = 1e3  # stands in for +inf, which an empty map may well return

    def __init__(self, wrapped: Any) -> None:
        if not callable(getattr(wrapped, "distance", None)):
            raise InputError(f"{type(wrapped).__name__} is not a field: it has no distance(points) method")
        self.wrapped = wrapped
        self.dim = getattr(wrapped, "dim", 3)
        self.bounds = getattr(wrapped, "bounds", None)
        declared = getattr(wrapped, "max_distance", None)
        truncated = isinstance(declared, Real) and 0 < float(declared) < UNKNOWN_M
        self.max_distance = float(declared) if truncated else UNKNOWN_M  # type: ignore[arg-type]
        # Past its truncation a field guarantees no more clearance than that, whatever it answers.
        self._cap = self.max_distance if truncated else self.FAR_M

    def distance(self, points: ArrayLike) -> Array:
        """Return the (N,) capped distances at (N, dim) `points`. A wrong shape or NaN raises PluginError."""
        points = as_points(points, self.dim)
        if not len(points):
            return np.empty(0)
        answer = self._checked("distance", self.wrapped.distance(points.copy()), (len(points),))
        return np.clip(answer, -self._cap, self._cap)

    def gradient(self, points: ArrayLike) -> Array:
        """Return the (N, dim) gradients at `points`: the object's own, checked, or else numerical ones."""
        if not hasattr(self.wrapped, "gradient"):
            return super().gradient(points)
        points = as_points(points, self.dim)
        return self._checked("gradient", self.wrapped.gradient(points.copy()), points.shape)

    def _checked(self, method: str, answer: Any, shape: tuple[int, ...]) -> Array:
        name = f"{type(self.wrapped).__name__}.{method}"
        values = np.asarray(answer, dtype=np.float64)
        if values.shape != shape:
            raise PluginError(f"{name} returned shape {values.shape}, not {shape}")
        if np.isnan(values).any():
            raise PluginError(f"{name} returned NaN at {np.isnan(values).sum()} of {shape[0]} points")
        return values


def as_field(field: Any) -> Field:
    """Return `field` itself if it is a `Field`, or else wrap it in a `CheckedField`."""
    return field if isinstance(field, Field) else CheckedField(field)
