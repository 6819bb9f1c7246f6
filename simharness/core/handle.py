"""How compiled code reads any field: through `double f(x, y, z, void* context)`."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import call_field, inner, kernel


class FieldHandle(NamedTuple):
    """The addresses of a field's function and context. As integers, they let one kernel serve any field."""

    function: int
    context: int


@inner
def query(field: FieldHandle, x: float, y: float, z: float) -> float:
    """Return the distance in `field` at the world point `x`, `y`, `z`, in metres. A 2D field ignores z."""
    return call_field(field.function, field.context, x, y, z)


@kernel
def evaluate(field: FieldHandle, points: Array) -> Array:
    """Return the (N,) distances in `field` at (N, 3) world `points`, in metres."""
    distances = np.empty(len(points))
    for i in range(len(points)):
        distances[i] = query(field, points[i, 0], points[i, 1], points[i, 2])
    return distances
