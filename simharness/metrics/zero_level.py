"""Scoring where a field is zero, more finely than two clouds of samples can."""

from collections.abc import Mapping

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field

STEPS = 3
ON_SURFACE_M = 0.001
SIDEWAYS_M = 0.1
THRESHOLDS = {"5cm": 0.05, "2cm": 0.02}


def onto_zero_level(field: Field, points: Array) -> tuple[Array, Array]:
    """Follow the gradient from (N, 3) points to the surface: where they end, and the distances left there.

    A step counts only if it halves the distance. The first try trusts the value, as is right for a true
    distance even at the crease of an unsigned one. The second is Newton's, for a field of another slope.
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
    """How far (N, 3) offsets lead off a surface with these unit normals, if they stay near along it.

    A map whose surface is separate points, as a grid's is, would otherwise be marked down for their spacing.
    """
    lengths, heights = np.linalg.norm(offsets, axis=1), np.abs((offsets * normals).sum(axis=1))
    return np.where(normals.any(axis=1) & (lengths**2 - heights**2 <= SIDEWAYS_M**2), heights, lengths)


def fine_surface_metrics(
    to_truth: Array, to_map: Array, thresholds: Mapping[str, float] = THRESHOLDS
) -> dict[str, float]:
    """From the distances of mapped surface points to the true surface, and of true ones to the mapped."""
    metrics: dict[str, float] = {}
    for name, threshold in thresholds.items() if len(to_map) else ():
        recall = float(np.mean(to_map < threshold))
        precision = float(np.mean(to_truth < threshold)) if len(to_truth) else 0.0
        metrics |= {f"map/f1_{name}": f1(precision, recall), f"map/recall_{name}": recall}
        if len(to_truth):
            metrics[f"map/precision_{name}"] = precision
    return metrics


def f1(precision: float, recall: float) -> float:
    return 2 * precision * recall / (precision + recall) if precision + recall else 0.0
