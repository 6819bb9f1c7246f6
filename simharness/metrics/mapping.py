"""How good a map is, and how fast it was made."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_points, as_positive
from simharness.core.errors import InputError
from simharness.metrics.zero_level import f1

MAX_QUERIES = 100_000
NEAR_M = 0.2


def surface_metrics(
    predicted_points: ArrayLike,
    true_points: ArrayLike,
    threshold: float = 0.1,
    scored: Callable[[Array], Array] | None = None,
) -> dict[str, float]:
    """Compare points on the mapped surface, (N, 3), with points on the true one, (M, 3).

    Means are taken over at most 100,000 points of each set, each against all of the other set. An empty map
    of a surface that exists has a recall and F1 of 0, and no precision or distances. `scored` gives a mask
    of the points that count; the others serve only as their neighbours.
    """
    predicted, true = (
        as_points(predicted_points, name="predicted_points"),
        as_points(true_points, name="true_points"),
    )
    threshold = as_positive(threshold, "threshold")
    counted, wanted = (points[scored(points)] if scored else points for points in (predicted, true))
    if not len(wanted):
        return {}
    if not len(counted):
        return {"map/recall": 0.0, "map/f1": 0.0, "map/completion_ratio": 0.0}
    accuracy, completion = _nearest_distances(counted, true), _nearest_distances(wanted, predicted)
    precision, recall = float(np.mean(accuracy < threshold)), float(np.mean(completion < threshold))
    return {
        "map/precision": precision,
        "map/recall": recall,
        "map/f1": f1(precision, recall),
        "map/accuracy_m": float(accuracy.mean()),
        "map/completion_m": float(completion.mean()),
        "map/completion_ratio": recall,
        "map/chamfer_m": float(accuracy.mean() + completion.mean()) / 2,
    }


def sdf_metrics(
    predicted: ArrayLike,
    true: ArrayLike,
    predicted_gradients: ArrayLike | None = None,
    true_gradients: ArrayLike | None = None,
) -> dict[str, float]:
    """Compare distances, (N,), and the directions of gradients, (N, 3), at the same points.

    A predicted gradient of zero counts as a right angle, the mean error of a guess. Points whose true
    gradient is zero have no direction to compare.
    """
    true = as_series(true, "true")
    errors = as_series(predicted, "predicted", len(true)) - true
    if not len(true):
        return {}
    near = np.abs(true) <= NEAR_M
    parts = {"map/sdf_mae_m": errors, "map/sdf_mae_near_m": errors[near], "map/sdf_mae_far_m": errors[~near]}
    if predicted_gradients is not None and true_gradients is not None:
        angles = _angles(predicted_gradients, true_gradients)
        parts["map/gradient_mae_rad"] = angles[defined := ~np.isnan(angles)]
        if len(angles) == len(true):
            parts["map/gradient_mae_near_rad"] = angles[defined & near]
            parts["map/gradient_mae_far_rad"] = angles[defined & ~near]
    metrics = {name: float(np.abs(part).mean()) for name, part in parts.items() if len(part)}
    return {**metrics, "map/overestimate_p99_m": float(np.percentile(np.maximum(errors, 0), 99))}


def coverage_metrics(errors: ArrayLike, known: Array) -> dict[str, float]:
    """From errors in distance, (N,), and a mask of those at which the map gave a distance at all."""
    errors = as_series(errors, "errors", len(known))
    metrics = {"map/coverage": float(known.mean())} if len(known) else {}
    return metrics | ({"map/sdf_mae_known_m": float(np.abs(errors[known]).mean())} if known.any() else {})


def update_metrics(seconds: ArrayLike) -> dict[str, float]:
    """From the time that each frame took. The rate is frames over total time, so slow ones count in full."""
    times = as_series(seconds, "seconds")
    if not len(times):
        return {}
    rate = {"map/update_hz": float(len(times) / times.sum())} if times.sum() > 0 else {}
    return {**rate, "map/update_p99_ms": float(np.percentile(times, 99) * 1e3), "map/frames": len(times)}


def heldout_metrics(distances: ArrayLike) -> dict[str, float]:
    """From the map's distances at measured surface points that it was not given."""
    values = as_series(distances, "distances")
    return {"map/heldout_error_m": float(np.median(np.abs(values)))} if len(values) else {}


def as_series(values: ArrayLike, name: str, length: int | None = None) -> Array:
    series = as_numbers(values, name)
    if series.ndim != 1 or length not in (None, len(series)):
        raise InputError(f"{name} must have shape ({'N' if length is None else length},), not {series.shape}")
    if not np.isfinite(series).all():
        raise InputError(f"{name} must be finite, but some are NaN or infinite")
    return series


def at_most(points: Array, count: int) -> Array:
    """A fixed random choice of rows, in their order."""
    if len(points) <= count:
        return points
    return points[np.sort(np.random.default_rng(0).choice(len(points), count, replace=False))]


def _nearest_distances(points: Array, others: Array) -> Array:
    from scipy.spatial import cKDTree

    return cKDTree(others, leafsize=32, balanced_tree=False).query(at_most(points, MAX_QUERIES))[0]


def _angles(predicted_gradients: ArrayLike, true_gradients: ArrayLike) -> Array:
    predicted = as_points(predicted_gradients, name="predicted_gradients")
    true = as_points(true_gradients, name="true_gradients")
    if len(predicted) != len(true):
        raise InputError(f"there are {len(predicted)} predicted gradients for {len(true)} true ones")
    angles = np.arctan2(np.linalg.norm(np.cross(predicted, true), axis=1), (predicted * true).sum(axis=1))
    return np.where(true.any(axis=1), np.where(predicted.any(axis=1), angles, np.pi / 2), np.nan)
