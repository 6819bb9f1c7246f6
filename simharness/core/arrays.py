"""Checks that turn what users pass into the arrays that compiled code can trust."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simharness.core.errors import InputError

Array = NDArray[Any]

RIGID_TOLERANCE = 1e-2  # recorded poses are often orthogonal to only a few digits


def as_numbers(values: ArrayLike, name: str) -> Array:
    """A writable, contiguous float64 array, so that each kernel compiles for one type only."""
    try:
        return np.require(np.asarray(values, dtype=np.float64), requirements=["C", "W", "A"])
    except (TypeError, ValueError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "requires grad" in str(error):
            raise InputError(
                f"{name} is a tensor that requires grad: detach it, or differentiate a map through "
                "simharness.mappers.as_torch(mapper)"
            ) from error
        raise InputError(f"{name} must be an array of numbers: {error}") from error


def as_points(points: ArrayLike, dim: int = 3, name: str = "points") -> Array:
    """Finite points, (N, dim). One bare point counts as N = 1."""
    array = as_numbers(points, name)
    if array.shape == (dim,) or array.size == 0:
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(f"{name} must have shape (N, {dim}), not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but some are NaN or infinite")
    return array


def as_point(point: ArrayLike, dim: int = 3, name: str = "point") -> Array:
    """One finite point, (dim,)."""
    array = as_numbers(point, name)
    if array.shape != (dim,) or not np.isfinite(array).all():
        raise InputError(f"{name} must be {dim} finite numbers, not {np.array2string(array, threshold=8)}")
    return array


def as_bounds(bounds: ArrayLike, dim: int = 3, name: str = "bounds") -> Array:
    """A box as its lower and upper corner, (2, dim)."""
    array = as_numbers(bounds, name)
    if array.shape != (2, dim) or not np.isfinite(array).all() or (array[0] >= array[1]).any():
        raise InputError(f"{name} must be a lower and an upper corner of {dim} numbers, not {array.tolist()}")
    return array


def as_pose(pose: ArrayLike, name: str = "pose") -> Array:
    """A rigid 4×4 transform, its rotation made exactly orthogonal."""
    array = as_numbers(pose, name).copy()
    if array.shape != (4, 4):
        raise InputError(f"{name} must be a 4×4 matrix, not shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity")
    if not np.allclose(array[3], [0, 0, 0, 1], atol=1e-6):
        raise InputError(f"{name} is not rigid: its last row is not 0 0 0 1 (is it transposed?)")
    left, scales, right = np.linalg.svd(array[:3, :3])
    if np.abs(scales - 1).max() > RIGID_TOLERANCE or np.linalg.det(array[:3, :3]) < 0:
        raise InputError(f"{name} is not rigid: its rotation scales, shears or mirrors")
    array[:3, :3] = left @ right
    return array


def as_positive(value: float, name: str, *, or_zero: bool = False) -> float:
    """A finite number above zero, or from zero up."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or ' if or_zero else ''}a positive number, not {value!r}")
    return number


def in_3d(points: Array) -> Array:
    """2D or 3D points as 3D: field functions see a 2D world at z = 0."""
    if points.shape[-1] == 3:
        return points
    return np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1)


def grown(array: Array, rows: int, fill: float = 0) -> Array:
    """`array` itself if it has `rows` rows, else a copy with that many and some to spare."""
    if rows <= len(array):
        return array
    larger = np.empty((max(rows, int(len(array) * 1.2)), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    larger[len(array) :] = fill
    return larger
