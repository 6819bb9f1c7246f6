"""Scores as pure functions of arrays. A metric that does not apply is left out of the result."""

from simharness.metrics.mapping import (
    coverage_metrics,
    heldout_metrics,
    sdf_metrics,
    surface_metrics,
    update_metrics,
)
from simharness.metrics.motion import corridor_metrics, flight_metrics, path_length
from simharness.metrics.zero_level import fine_surface_metrics

__all__ = [
    "corridor_metrics",
    "coverage_metrics",
    "fine_surface_metrics",
    "flight_metrics",
    "heldout_metrics",
    "path_length",
    "sdf_metrics",
    "surface_metrics",
    "update_metrics",
]
