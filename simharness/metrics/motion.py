"""Scores of a path, its corridor and the flight along it."""

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_points
from simharness.core.errors import InputError
from simharness.metrics.mapping import as_series

FLIGHT_COLUMNS = 13


def path_length(points: ArrayLike) -> float:
    """The length of a polyline, (N, dim)."""
    return float(np.linalg.norm(np.diff(_as_rows(points, "points"), axis=0), axis=1).sum())


def corridor_metrics(corridor: ArrayLike) -> dict[str, float]:
    """From bubbles as centre and radius, (M, dim + 1)."""
    radii = _as_rows(corridor, "corridor")[:, -1]
    if not len(radii):
        return {}
    return {
        "corridor/bubbles": len(radii),
        "corridor/mean_radius_m": float(radii.mean()),
        "corridor/min_radius_m": float(radii.min()),
    }


def flight_metrics(flight: ArrayLike, clearance: ArrayLike) -> dict[str, float]:
    """From the rows of flight.csv, (K, 13), and each row's distance to the true mesh, (K,).

    Speed is that of the flown positions, not of the reference.
    """
    rows = as_points(flight, FLIGHT_COLUMNS, "flight")
    clearance = as_series(clearance, "clearance", len(rows))
    if not len(rows):
        return {}
    times, flown, reference = rows[:, 0], rows[:, 1:4], rows[:, 4:7]
    if (np.diff(times) <= 0).any():
        raise InputError("flight: the times in its first column must increase")
    metrics = {
        "flight/tracking_rmse_m": np.sqrt(((flown - reference) ** 2).sum(axis=1).mean()),
        "flight/min_clearance_m": clearance.min(),
        "flight/clearance_p5_m": np.percentile(clearance, 5),
        "flight/clearance_median_m": np.median(clearance),
        "flight/duration_s": times[-1] - times[0],
    }
    if len(rows) > 1:
        steps = np.linalg.norm(np.diff(flown, axis=0), axis=1)
        metrics["flight/max_speed_mps"] = (steps / np.diff(times)).max()
        metrics["flight/mean_speed_mps"] = steps.sum() / (times[-1] - times[0])
    return {name: float(value) for name, value in metrics.items()}


def _as_rows(values: ArrayLike, name: str) -> Array:
    array = as_numbers(values, name)
    return as_points(array, max(array.shape[1], 1) if array.ndim == 2 else 3, name)
