"""Scores of a path, its corridor and the flight along it."""

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_points
from simharness.core.errors import InputError
from simharness.metrics.mapping import as_series

FLIGHT_COLUMNS = 13
OVER_LIMIT = 1.1  # a vehicle overshoots a reference that keeps to a limit
OVER_LIMIT_MPS = 0.2  # so that gusts alone do not break a low limit
ACCELERATION_WINDOW_S = 0.1
NEAR_MISS_M = 0.05


def path_length(points: ArrayLike) -> float:
    """Measure a polyline.

    Args:
        points: Its corners, (N, dim) in metres.

    Returns:
        Its length in metres.

    Raises:
        InputError: If the points are malformed.
    """
    return float(np.linalg.norm(np.diff(_as_rows(points, "points"), axis=0), axis=1).sum())


def corridor_metrics(corridor: ArrayLike) -> dict[str, float]:
    """Summarise a safe flight corridor.

    Args:
        corridor: Its bubbles, as rows of centre and radius, (M, dim + 1) in metres.

    Returns:
        The number of bubbles, and their mean and least radius, as `corridor/` metrics.

    Raises:
        InputError: If the rows are malformed.
    """
    radii = _as_rows(corridor, "corridor")[:, -1]
    if not len(radii):
        return {}
    return {
        "corridor/bubbles": len(radii),
        "corridor/mean_radius_m": float(radii.mean()),
        "corridor/min_radius_m": float(radii.min()),
    }


def flight_metrics(flight: ArrayLike, clearance: ArrayLike) -> dict[str, float]:
    """Score a flight's tracking error, clearance, duration and speed.

    Args:
        flight: The rows of flight.csv, (K, 13): the time, the true position, and the reference's position,
            velocity and acceleration.
        clearance: Each row's distance to the nearest true obstacle, (K,) in metres.

    Returns:
        Those `flight/` metrics. Speed is that of the flown positions, and not of the reference.

    Raises:
        InputError: If a shape is wrong, or the times do not increase.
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


def ride_metrics(
    flight: Array, believed: Array, gaps: Array, goal: Array, collided: bool
) -> dict[str, float]:
    """Score a flight's control error, drift, distance from the goal, length, jerk and near misses.

    Args:
        flight: The rows of flight.csv, (K, 13), evenly spaced in time.
        believed: The estimated positions, (K, 3) in metres.
        gaps: The distances from the vehicle's hull to the nearest obstacle, (K,) in metres.
        goal: The goal, (3,) in metres.
        collided: Whether the last row is a contact. That counts towards neither jerk nor near misses.
    """
    flown, reference = flight[:, 1:4], flight[:, 4:7]
    near = np.append(gaps < NEAR_MISS_M, collided)  # an approach that ends in contact was no miss
    near[-2] |= collided
    metrics = {
        "flight/control_rmse_m": np.sqrt(((believed - reference) ** 2).sum(axis=1).mean()),
        "flight/drift_m": np.linalg.norm(believed[-1] - flown[-1]),
        "flight/goal_error_m": np.linalg.norm(flown[-1] - goal),
        "flight/straight_m": np.linalg.norm(flown[0] - goal),
        "flight/path_m": path_length(flown),
    }
    if len(jerks := np.diff(flown[: len(flown) - collided], 3, axis=0)):
        metrics["flight/rms_jerk"] = (
            np.sqrt((jerks**2).sum(axis=1).mean()) / (flight[1, 0] - flight[0, 0]) ** 3
        )
    misses = int((near[:-1] & ~near[1:]).sum())
    return {name: float(value) for name, value in metrics.items()} | {"flight/near_misses": misses}


def conduct_metrics(flight: Array, bounds: Array, v_max: float, a_max: float) -> dict[str, float]:
    """Score how well a flight kept to its limits, from the true positions alone: setpoints can claim
    anything.

    Args:
        flight: The rows of flight.csv, (K, 13), evenly spaced in time.
        bounds: The flight bounds, (2, 3) in metres.
        v_max: The speed limit, in m/s.
        a_max: The acceleration limit, in m/s².
    """
    flown = flight[:, 1:4]
    metrics = {"flight/outside_bounds_m": outside(flown, bounds).max()}
    if len(flown) > 1:
        step = flight[1, 0] - flight[0, 0]
        velocities, lag = np.diff(flown, axis=0) / step, max(round(ACCELERATION_WINDOW_S / step), 1)
        metrics["flight/over_speed_s"] = (
            step * (np.linalg.norm(velocities, axis=1) > OVER_LIMIT * v_max).sum()
        )
        metrics["flight/sustained_speed_mps"] = sustained_speed(flight)
        accelerations = np.linalg.norm(velocities[lag:] - velocities[:-lag], axis=1) / (lag * step)
        if len(accelerations):
            metrics["flight/max_acceleration_mps2"] = accelerations.max()
            metrics["flight/over_acceleration_s"] = step * (accelerations > OVER_LIMIT * a_max).sum()
    return {name: float(value) for name, value in metrics.items()}


def sustained_speed(flight: Array) -> float:
    """Return the farthest that a `flight`, as rows of time and position, went in any one second, in m/s."""
    flown = np.append(0, np.linalg.norm(np.diff(flight[:, 1:4], axis=0), axis=1).cumsum())
    return float((flown - np.interp(flight[:, 0] - 1, flight[:, 0], flown)).max())


def is_over_limit(sustained_mps: float, v_max: float) -> bool:
    """Return whether the speed `sustained_mps` exceeds the limit `v_max` by both 10% and 0.2 m/s."""
    return sustained_mps > max(OVER_LIMIT * v_max, v_max + OVER_LIMIT_MPS)


def outside(points: Array, bounds: Array) -> Array:
    """Return the distance of each of the (..., 3) `points` from the (2, 3) box `bounds`, or 0 inside it."""
    return np.linalg.norm(points - np.clip(points, *bounds), axis=-1)


def compute_metrics(observe_seconds: Array, update_seconds: Array) -> dict[str, float]:
    """Score a navigator's computing time, from each call's `observe_seconds` and `update_seconds`."""
    if not len(observe_seconds) or not len(update_seconds):
        return {}
    seconds = {
        "navigator/compute_ms": (observe_seconds.sum() + update_seconds.sum()) / len(observe_seconds),
        "navigator/observe_p99_ms": np.percentile(observe_seconds, 99),
        "navigator/update_p99_ms": np.percentile(update_seconds, 99),
    }
    return {name: 1e3 * float(value) for name, value in seconds.items()}


def _as_rows(values: ArrayLike, name: str) -> Array:
    array = as_numbers(values, name)
    return as_points(array, max(array.shape[1], 1) if array.ndim == 2 else 3, name)
