"""How compiled code reads any field: through `double f(x, y, z, void* context)`."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import call_field, inner, kernel


class FieldHandle(NamedTuple):
    """Two addresses. Being plain integers, they let one cached kernel serve every kind of field."""

    function: int
    context: int


@inner
def query(field: FieldHandle, x: float, y: float, z: float) -> float:
    """The distance at a point; a 2D field ignores z."""
    return call_field(field.function, field.context, x, y, z)


@kernel
def evaluate(field: FieldHandle, points: Array) -> Array:
    """(N, 3) points to (N,) distances."""
    distances = np.empty(len(points))
    for i in range(len(points)):
        distances[i] = query(field, points[i, 0], points[i, 1], points[i, 2])
    return distances
