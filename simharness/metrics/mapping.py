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
    """Compare the mapped surface with the true one, each given as points.

    Means are taken over at most 100,000 points of each set, each against all of the other set.

    Args:
        predicted_points: Points on the mapped surface, (N, 3) in metres.
        true_points: Points on the true surface, (M, 3), in the same frame.
        threshold: The distance in metres within which a point counts towards precision or recall.
        scored: Gives a mask of the points that count. The others serve only as their neighbours.

    Returns:
        The `map/` precision, recall, F1, accuracy, completion, completion ratio and chamfer distance. An
        empty map has a recall and F1 of 0, and no precision or distances. With no true point, the result is
        empty.

    Raises:
        InputError: If the points are malformed, or the threshold is not positive.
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
    """Compare a map's distances, and the directions of its gradients, with the true ones at the same points.

    Args:
        predicted: The map's distances, (N,) in metres.
        true: The true distances, (N,) in metres.
        predicted_gradients: The map's gradients, (N, 3), of any length. One of zero counts as a right angle,
            which is the mean error of a guess.
        true_gradients: The true gradients, (N, 3). One of zero has no direction, and is left out.

    Returns:
        The mean absolute errors of distance and, if both gradients are given, of direction: over all points,
        those within 0.2 m of the surface, and the rest. Also the 99th percentile of the overestimate.

    Raises:
        InputError: If the lengths differ, or a value is not finite.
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
    """Score how much of the space a map knows, and its error there.

    Args:
        errors: The map's distances less the true ones, (N,) in metres.
        known: A mask of the points at which the map gave a distance at all, (N,).

    Returns:
        `map/coverage` and, if any point is known, `map/sdf_mae_known_m`.

    Raises:
        InputError: If the lengths differ, or an error is not finite.
    """
    errors = as_series(errors, "errors", len(known))
    metrics = {"map/coverage": float(known.mean())} if len(known) else {}
    return metrics | ({"map/sdf_mae_known_m": float(np.abs(errors[known]).mean())} if known.any() else {})


def update_metrics(seconds: ArrayLike) -> dict[str, float]:
    """Score a mapper's speed.

    Args:
        seconds: The time that each frame took, (N,).

    Returns:
        `map/update_hz`, `map/update_p99_ms` and `map/frames`. The rate is the number of frames over their
        total time, so slow frames count in full.

    Raises:
        InputError: If the times are not a finite series.
    """
    times = as_series(seconds, "seconds")
    if not len(times):
        return {}
    rate = {"map/update_hz": float(len(times) / times.sum())} if times.sum() > 0 else {}
    return {**rate, "map/update_p99_ms": float(np.percentile(times, 99) * 1e3), "map/frames": len(times)}


def heldout_metrics(distances: ArrayLike) -> dict[str, float]:
    """Score a map without ground truth.

    Args:
        distances: The map's distances at measured surface points that it was not given, (N,) in metres.

    Returns:
        `map/heldout_error_m`, which is the median of their absolute values.

    Raises:
        InputError: If the distances are not a finite series.
    """
    values = as_series(distances, "distances")
    return {"map/heldout_error_m": float(np.median(np.abs(values)))} if len(values) else {}


def as_series(values: ArrayLike, name: str, length: int | None = None) -> Array:
    """Return `values` as a finite 1-D array of any given `length`, or raise InputError that
    mentions `name`.
    """
    series = as_numbers(values, name)
    if series.ndim != 1 or length not in (None, len(series)):
        raise InputError(f"{name} must have shape ({'N' if length is None else length},), not {series.shape}")
    if not np.isfinite(series).all():
        raise InputError(f"{name} must be finite, but some are NaN or infinite")
    return series


def at_most(points: Array, count: int) -> Array:
    """Return at most `count` rows of `points`, in their order. The choice is random, but always the same."""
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
