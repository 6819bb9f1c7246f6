"""Trajectories for other tools: TUM poses, and polynomial coefficients."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_points
from simharness.core.errors import InputError
from simharness.formats.files import writing

_GRAVITY = np.array([0, 0, 9.81])
_SECONDS_PER_DEGREE = 0.03


def write_tum(
    path: str | Path, times: ArrayLike, positions: ArrayLike, accelerations: ArrayLike, yaw: ArrayLike = 0.0
) -> None:
    """Write poses as rows of t x y z qx qy qz qw. The body's Z lies along the thrust.

    Args:
        path: The text file.
        times: (N,) in seconds.
        positions: (N, 3) in metres, in the world frame.
        accelerations: (N, 3) in m/s², in the world frame, which with gravity give the thrust.
        yaw: The heading of the body's X in radians, as one number or (N,).

    Raises:
        InputError: If the arrays are empty, differ in length or are not finite.
    """
    from scipy.spatial.transform import Rotation

    with writing(path) as draft:
        times, yaw = as_numbers(times, "times"), as_numbers(yaw, "yaw")
        positions, thrust = (
            as_points(positions, name="positions"),
            as_points(accelerations, name="accelerations"),
        )
        if not times.shape == (len(positions),) == (len(thrust),) or yaw.shape not in ((), times.shape):
            raise InputError("times, positions, accelerations and yaw must have one row for each pose")
        if not (len(times) and np.isfinite(times).all() and np.isfinite(yaw).all()):
            raise InputError("times and yaw must be finite, and there must be at least one pose")
        yaw = np.broadcast_to(yaw, times.shape)
        up = _unit(thrust + _GRAVITY, np.array([0.0, 0, 1]))
        side = np.stack([-np.sin(yaw), np.cos(yaw), 0 * yaw], axis=1)
        forward = _unit(np.cross(side, up), np.cross(side, [0, 0, 1]))
        quaternions = Rotation.from_matrix(np.stack([forward, np.cross(up, forward), up], axis=2)).as_quat()
        table = np.column_stack([times, positions, quaternions])
        np.savetxt(draft, table, fmt="%.9f", header="timestamp tx ty tz qx qy qz qw")


def _unit(vectors: Array, fallback: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 1e-9, vectors / np.maximum(lengths, 1e-9), fallback)


def yaw_polynomials(times: Array, yaw: Array, durations: Array) -> Array:
    """Fit a polynomial to the yaw in each piece of a trajectory. The polynomials meet where the pieces do.

    Args:
        times: The times of the samples, (K,) in seconds. Past the last, the yaw is held.
        yaw: The samples, (K,) in radians.
        durations: The pieces' durations, (P,) in seconds.

    Returns:
        Coefficients, (P, 8), in ascending powers of the time since each piece began.
    """
    from scipy.interpolate import PchipInterpolator

    coefficients = np.zeros((len(durations), 8))
    if len(yaw) < 2:
        coefficients[:, 0] = yaw[0] if len(yaw) else 0.0
        return coefficients
    heading = PchipInterpolator(times, np.unwrap(yaw))
    for row, start, seconds in zip(coefficients, np.cumsum(durations) - durations, durations, strict=True):
        # A short piece's high powers would be too large for the Crazyflie's single precision.
        degree = int(np.clip(seconds / _SECONDS_PER_DEGREE, 1, 7))
        nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2  # Chebyshev's, with both ends
        values = heading(np.clip(start + seconds * nodes, times[0], times[-1]))
        scales = max(seconds, 1e-9) ** np.arange(degree + 1)
        row[: degree + 1] = np.polynomial.polynomial.polyfit(nodes, values, degree) / scales
    return coefficients


def write_polynomials(path: str | Path, coefficients: ArrayLike, durations: ArrayLike) -> None:
    """Write a CSV file with a row for each piece: duration, x^0 … x^7, y^0 … and so on.

    Args:
        path: The file.
        coefficients: (P, 8, dim), in ascending powers of the time since each piece began. A fourth dimension
            is yaw, as Crazyswarm wants it.
        durations: (P,) in seconds.

    Raises:
        InputError: If the shapes do not match or a value is not finite.
    """
    with writing(path) as draft:
        coefficients, durations = as_numbers(coefficients, "coefficients"), as_numbers(durations, "durations")
        if coefficients.ndim != 3 or coefficients.shape[2] > 4 or durations.shape != coefficients.shape[:1]:
            shapes = f"{coefficients.shape} and {durations.shape}"
            raise InputError(
                f"coefficients and durations must have shapes (P, 8, dim) and (P,), not {shapes}"
            )
        _, order, dim = coefficients.shape
        table = np.column_stack([durations, coefficients.transpose(0, 2, 1).reshape(-1, order * dim)])
        if not np.isfinite(table).all():
            raise InputError("coefficients and durations must be finite")
        names = [f"{axis}^{power}" for axis in ("x", "y", "z", "yaw")[:dim] for power in range(order)]
        np.savetxt(
            draft, table, fmt="%.17g", delimiter=",", header=",".join(["duration", *names]), comments=""
        )
