"""Shares large batches of untimed queries, such as those for scores and figures, between two cores."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simharness.core import second_core
from simharness.core.arrays import Array, as_points
from simharness.core.field import Field, NativeField
from simharness.core.handle import evaluate

LEAST_POINTS = 4000  # fewer are not worth a thread


def in_halves(function: Callable[[Array], Array], points: Array) -> Array:
    """Return `function(points)`, with half of the `points` computed in a second thread.

    The `function` must treat each row alone, and be safe to call from two threads at once.
    """
    if len(points) < LEAST_POINTS:
        return function(points)
    with second_core.executor() as beside:
        first = beside.submit(function, points[: len(points) // 2])
        second = function(points[len(points) // 2 :])
        return np.concatenate([first.result(), second])


class OnBothCores(Field):
    """A field that gives the same answers as `field`, sooner.

    Only compiled distance queries are shared between threads, since other code may not expect that.
    """

    def __init__(self, field: Field) -> None:
        self._field, self.max_distance = field, field.max_distance

    def distance(self, points: ArrayLike) -> Array:
        """Return the field's distances at (N, 3) `points`, (N,) in metres."""
        if not isinstance(self._field, NativeField):
            return self._field.distance(points)
        with self._field.compiled() as handle:
            return in_halves(partial(evaluate, handle), as_points(points))

    def gradient(self, points: ArrayLike) -> Array:
        """Return the field's gradients at (N, 3) `points`, (N, 3), computed on one core."""
        return self._field.gradient(points)
