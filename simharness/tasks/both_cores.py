"""Large batches of queries that nobody times, as for scores and figures, shared between two cores."""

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
    """`function(points)`, for one that treats each row alone and that two threads may call at once."""
    if len(points) < LEAST_POINTS:
        return function(points)
    with second_core.executor() as beside:
        first = beside.submit(function, points[: len(points) // 2])
        second = function(points[len(points) // 2 :])
        return np.concatenate([first.result(), second])


class OnBothCores(Field):
    """The same answers as `field`. Only compiled distances are shared: other code may not expect threads."""

    def __init__(self, field: Field) -> None:
        self._field, self.max_distance = field, field.max_distance

    def distance(self, points: ArrayLike) -> Array:
        if not isinstance(self._field, NativeField):
            return self._field.distance(points)
        with self._field.compiled() as handle:
            return in_halves(partial(evaluate, handle), as_points(points))

    def gradient(self, points: ArrayLike) -> Array:
        return self._field.gradient(points)
