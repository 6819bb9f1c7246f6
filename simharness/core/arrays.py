"""Checks that turn what users pass into the arrays that compiled code can trust.

Each `as_` function raises InputError for bad input. Its `name` is what the message calls that input.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simharness.core.errors import InputError

Array = NDArray[Any]

RIGID_TOLERANCE = 1e-2  # recorded poses are often orthogonal to only a few digits


def as_numbers(values: ArrayLike, name: str) -> Array:
    """Return the `values` called `name` as a writable, contiguous float64 array, copied only if need be.

    Each kernel then compiles for one type only.
    """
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
    """Return the `points` called `name` as finite (N, `dim`) floats. One bare point counts as N = 1."""
    array = as_numbers(points, name)
    if array.shape == (dim,) or array.size == 0:
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(f"{name} must have shape (N, {dim}), not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but some are NaN or infinite")
    return array


def as_point(point: ArrayLike, dim: int = 3, name: str = "point") -> Array:
    """Return the `point` called `name` as finite (`dim`,) floats."""
    array = as_numbers(point, name)
    if array.shape != (dim,) or not np.isfinite(array).all():
        raise InputError(f"{name} must be {dim} finite numbers, not {np.array2string(array, threshold=8)}")
    return array


def as_bounds(bounds: ArrayLike, dim: int = 3, name: str = "bounds") -> Array:
    """Return the `bounds` called `name` as (2, `dim`) floats: a box's lower corner, then its upper one."""
    array = as_numbers(bounds, name)
    if array.shape != (2, dim) or not np.isfinite(array).all() or (array[0] >= array[1]).any():
        raise InputError(f"{name} must be a lower and an upper corner of {dim} numbers, not {array.tolist()}")
    return array


def as_pose(pose: ArrayLike, name: str = "pose") -> Array:
    """Return a copy of the `pose` called `name`, a rigid 4×4 transform, with its rotation made orthogonal."""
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
    """Return the `value` called `name` as a finite float above zero, or from zero up with `or_zero`."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or ' if or_zero else ''}a positive number, not {value!r}")
    return number


def in_3d(points: Array) -> Array:
    """Return (..., 2) or (..., 3) `points` as (..., 3). Field functions see a 2D world at z = 0."""
    if points.shape[-1] == 3:
        return points
    return np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1)


def grown(array: Array, rows: int, fill: float = 0) -> Array:
    """Return `array` itself if it has `rows` rows, or else a long enough copy, padded with `fill`.

    A copy grows by a fifth or more, so that it is seldom needed.
    """
    if rows <= len(array):
        return array
    larger = np.empty((max(rows, int(len(array) * 1.2)), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    larger[len(array) :] = fill
    return larger
