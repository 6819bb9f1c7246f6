"""3-vectors as tuples, which compiled code keeps in registers."""

import math

from simharness.core.arrays import Array
from simharness.core.jit import inner

Vector = tuple[float, float, float]
Axes = tuple[Vector, Vector, Vector]


@inner
def vector_at(values: Array, first: int) -> Vector:
    """Return three numbers of the flat array `values`, from index `first`."""
    return values[first], values[first + 1], values[first + 2]


@inner
def dot(a: Vector, b: Vector) -> float:
    """Return the dot product of `a` and `b`."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def norm(a: Vector) -> float:
    """Return the length of `a`."""
    return math.sqrt(dot(a, a))


@inner
def cross(a: Vector, b: Vector) -> Vector:
    """Return the cross product of `a` and `b`."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def scaled(a: Vector, factor: float) -> Vector:
    """Return `a` times `factor`."""
    return a[0] * factor, a[1] * factor, a[2] * factor


@inner
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """Return `a` + `factor` × `b`."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inner
def capped(a: Vector, length: float) -> Vector:
    """Return `a`, shortened to `length` if it is longer."""
    return scaled(a, length / max(norm(a), length))


@inner
def axes_at(values: Array, first: int) -> Axes:
    """Return the body's axes in the world, from the unit quaternion x, y, z, w at `first` in `values`."""
    x, y, z, w = values[first], values[first + 1], values[first + 2], values[first + 3]
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)),
        (2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)),
        (2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)),
    )


@inner
def to_body(axes: Axes, a: Vector) -> Vector:
    """Rotate the world vector `a` into the body frame that has these `axes`."""
    return dot(axes[0], a), dot(axes[1], a), dot(axes[2], a)


@inner
def to_world(axes: Axes, a: Vector) -> Vector:
    """Rotate the vector `a` from the body frame that has these `axes` into the world."""
    return plus(plus(scaled(axes[0], a[0]), a[1], axes[1]), a[2], axes[2])
