"""Scores a field's zero level set directly, which is finer than comparing two clouds of samples."""

from collections.abc import Mapping

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field

STEPS = 3
ON_SURFACE_M = 0.001
SIDEWAYS_M = 0.1
THRESHOLDS = {"5cm": 0.05, "2cm": 0.02}


def onto_zero_level(field: Field, points: Array) -> tuple[Array, Array]:
    """Move (N, 3) `points` along the gradient of a `field` to its surface.

    A step counts only if it halves the distance. The first try moves by the field's value, which is right for
    a true distance, even at the crease of an unsigned one. The second is Newton's step, for a field of
    another slope.

    Returns:
        Where the points end, (N, 3), and the absolute distances left there, (N,), or infinity where unknown.
    """
    points, values = points.copy(), field.distance(points)
    moving = np.flatnonzero(field.knows(values))
    for _ in range(STEPS):
        moving = moving[np.abs(values[moving]) > ON_SURFACE_M]
        if not len(moving):
            break
        gradients = field.gradient(points[moving])
        slopes = np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), 1e-3)
        stuck = np.ones(len(moving), bool)
        for directions in (gradients / slopes, gradients / slopes**2):
            rows = moving[stuck]
            ends = points[rows] - values[rows, None] * directions[stuck]
            left = field.distance(ends)
            better = np.abs(left) <= np.abs(values[rows]) / 2
            points[rows[better]], values[rows[better]] = ends[better], left[better]
            stuck[stuck] = ~better
        moving = moving[~stuck]
    return points, np.where(field.knows(values), np.abs(values), np.inf)


def across(offsets: Array, normals: Array) -> Array:
    """Return the lengths of (N, 3) `offsets` along unit surface `normals`, or in full if they run far
    sideways.

    A map whose surface is separate points, as a grid's is, would otherwise be marked down for their spacing.
    """
    lengths, heights = np.linalg.norm(offsets, axis=1), np.abs((offsets * normals).sum(axis=1))
    return np.where(normals.any(axis=1) & (lengths**2 - heights**2 <= SIDEWAYS_M**2), heights, lengths)


def fine_surface_metrics(
    to_truth: Array, to_map: Array, thresholds: Mapping[str, float] = THRESHOLDS
) -> dict[str, float]:
    """Score a map's surface at small thresholds.

    Args:
        to_truth: The distances from mapped surface points to the true surface, (N,) in metres.
        to_map: The distances from true surface points to the mapped surface, (M,) in metres.
        thresholds: The distances in metres to score at, by the suffix that their metrics get.

    Returns:
        `map/f1_*`, `map/recall_*` and, unless the map is empty, `map/precision_*` for each threshold.
    """
    metrics: dict[str, float] = {}
    for name, threshold in thresholds.items() if len(to_map) else ():
        recall = float(np.mean(to_map < threshold))
        precision = float(np.mean(to_truth < threshold)) if len(to_truth) else 0.0
        metrics |= {f"map/f1_{name}": f1(precision, recall), f"map/recall_{name}": recall}
        if len(to_truth):
            metrics[f"map/precision_{name}"] = precision
    return metrics


def f1(precision: float, recall: float) -> float:
    """Return the harmonic mean of `precision` and `recall`, or 0 if both are 0."""
    return 2 * precision * recall / (precision + recall) if precision + recall else 0.0
