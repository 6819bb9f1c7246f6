"""How metrics are named and printed for people."""

import math
import re
from collections.abc import Iterable

from simharness.results.folder import Run

LABELS = {
    "success_rate": "Success rate",
    "collision_rate": "Collision rate",
    "map/update_hz": "Map rate (Hz)",
    "map/update_p99_ms": "Update p99 (ms)",
    "map/frames": "Frames",
    "map/memory_mb": "Memory (MB)",
    "map/precision": "Precision",
    "map/recall": "Recall",
    "map/f1": "F1",
    "map/f1_at_threshold": "F1 at task.threshold_m",
    "map/precision_at_threshold": "Precision at task.threshold_m",
    "map/recall_at_threshold": "Recall at task.threshold_m",
    "map/f1_5cm": "F1 at 5 cm",
    "map/f1_2cm": "F1 at 2 cm",
    "map/precision_5cm": "Precision at 5 cm",
    "map/precision_2cm": "Precision at 2 cm",
    "map/recall_5cm": "Recall at 5 cm",
    "map/recall_2cm": "Recall at 2 cm",
    "map/coverage": "Coverage of the space seen",
    "map/sdf_mae_known_m": "SDF error where known (m)",
    "map/query_us": "Query (µs per point)",
    "map/accuracy_m": "Accuracy (m)",
    "map/completion_m": "Completion (m)",
    "map/completion_ratio": "Completion ratio of the surface seen",
    "map/chamfer_m": "Chamfer (m)",
    "map/sdf_mae_m": "SDF error (m)",
    "map/sdf_mae_near_m": "SDF error, near (m)",
    "map/sdf_mae_far_m": "SDF error, far (m)",
    "map/gradient_mae_rad": "Gradient error (rad)",
    "map/gradient_mae_near_rad": "Gradient error, near (rad)",
    "map/gradient_mae_far_rad": "Gradient error, far (rad)",
    "map/overestimate_p99_m": "Overestimate p99 (m)",
    "map/frame_agreement_m": "Frame agreement (m)",
    "map/heldout_error_m": "Held-out error (m)",
    "site/surface_seen": "Share of the site's surface seen",
    "site/volume_seen": "Share of the site's volume seen",
    "explore/t90_s": "Time to see 90% of the volume (s)",
    "explore/duration_s": "Time until it turned home (s)",
    "explore/complete": "Ended before the battery did",
    "explore/decision_ms": "Decision (ms)",
    "explore/decision_p99_ms": "Decision p99 (ms)",
    "waypoints/reached": "Waypoints reached",
    "waypoints/skipped": "Waypoints skipped",
    "waypoints/max_miss_m": "Largest miss of a waypoint (m)",
    "waypoints/max_heading_error_deg": "Largest heading error (°)",
    "flight/keep_out_s": "In keep-out zones (s)",
    "plan/search_ms": "Search (ms)",
    "plan/corridor_ms": "Corridor (ms)",
    "plan/pieces": "Pieces",
    "plan/target_met": "Beat Bubble*'s length",
    "plan/optimize_ms": "Optimise (ms)",
    "plan/total_ms": "Planning (ms)",
    "plan/total_p99_ms": "Planning p99 (ms)",
    "plan/queries": "Queries",
    "plan/path_m": "Path (m)",
    "plan/duration_s": "Planned time (s)",
    "plan/min_clearance_m": "Planned clearance (m)",
    "plan/replans": "Replans",
    "world/traversability": "Traversability (diameters)",
    "corridor/bubbles": "Bubbles",
    "corridor/mean_radius_m": "Mean radius (m)",
    "corridor/min_radius_m": "Least radius (m)",
    "flight/tracking_rmse_m": "Tracking RMSE (m)",
    "flight/control_rmse_m": "Control RMSE (m)",
    "flight/path_m": "Flown (m)",
    "flight/rms_jerk": "RMS jerk (m/s³)",
    "flight/min_clearance_m": "Least clearance (m)",
    "flight/clearance_p5_m": "Clearance p5 (m)",
    "flight/clearance_median_m": "Median clearance (m)",
    "flight/duration_s": "Flight time (s)",
    "flight/max_speed_mps": "Top speed (m/s)",
    "flight/max_acceleration_mps2": "Top acceleration (m/s²)",
    "flight/over_speed_s": "Over speed limit (s)",
    "flight/over_acceleration_s": "Over acceleration limit (s)",
    "flight/sustained_speed_mps": "Top speed over 1 s (m/s)",
    "navigator/real_time_factor": "Real-time factor",
    "navigator/compute_ms": "Compute per frame (ms)",
    "interpolation/paper_mae_m": "Error with gradients (m)",
    "interpolation/plain_mae_m": "Error without (m)",
    "interpolation/half_mae_m": "Error with half the gradients (m)",
    "interpolation/paper_max_m": "Largest error with gradients (m)",
    "interpolation/plain_max_m": "Largest error without (m)",
    "interpolation/error_ratio": "Error with over error without",
    "training/compiled_sdf_mae_m": "Compiled SDF error (m)",
    "training/torch_sdf_mae_m": "Torch SDF error (m)",
    "search/bubblestar_paper_alone_ms": "Bubble* (ms)",
    "search/astar_paper_alone_ms": "A* (ms)",
    "search/astar_paper_alone_speedup": "Bubble*'s speed-up",
    "search/astar_paper_queries_saved": "Share of checks saved",
    "search/astar_paper_length_ratio": "Length over A*'s",
    "search/astar_paper_shorter": "Pairs where A* is shorter",
    "search/clear_share": "Share of free cells drawn from",
}
NAMES = {
    "bubblestar": "Bubble*",
    "astar": "A*",
    "rrtstar": "RRT*",
    "bitstar": "BIT*",
    "oren": "OREN",
    "tsdf": "TSDF",
    "open3d": "Open3D",
    "pybullet": "PyBullet",
    "iqr": "IQR",
}
UNITS = {"m": "m", "ms": "ms", "us": "µs", "s": "s", "mb": "MB", "mps": "m/s", "hz": "Hz", "m3": "m³"}
HEADLINE = (
    *("map/frames", "map/update_hz", "map/f1", "map/f1_5cm", "map/sdf_mae_m", "map/heldout_error_m"),
    *("map/frame_agreement_m", "site/surface_seen", "site/volume_seen", "explore/t90_s"),
    *("plan/total_ms", "plan/queries", "plan/replans", "plan/path_m", "corridor/bubbles"),
    *("flight/duration_s", "flight/tracking_rmse_m", "flight/min_clearance_m"),
    *("waypoints/reached", "waypoints/max_miss_m", "flight/keep_out_s"),
)
COVERAGE = "map/coverage"
KNOWN_ERROR = "map/sdf_mae_known_m"
HIGHER_IS_BETTER = re.compile(
    r"success_rate|_hz$|/f1|precision|recall|completion_ratio|coverage|clearance|radius|mean_speed|speedup"
    r"|_(saved|solved|met|seen)$|/(reached|complete)$"
)
LOWER_IS_BETTER = re.compile(
    r"collision_rate|_(ms|us|s|mb|m|rad|mps2)$|(queries|jerk|near_misses|skipped|given_up|error_deg)$"
)


def higher_is_better(metric: str) -> bool | None:
    """None where neither is better, as with the number of bubbles."""
    if metric.startswith(("world/", "log/")):
        return None
    return True if HIGHER_IS_BETTER.search(metric) else False if LOWER_IS_BETTER.search(metric) else None


def headline(runs: list[Run]) -> list[str]:
    """The main metrics that any of the runs has."""
    return [name for name in with_coverage(HEADLINE, runs) if any(name in run.metrics for run in runs)]


def with_coverage(metrics: Iterable[str], runs: Iterable[Run]) -> list[str]:
    """An SDF error means little alone if some map has gaps: its coverage and its error where known follow."""
    metrics = list(metrics)
    errors = [index for index, metric in enumerate(metrics) if metric.startswith("map/sdf_mae")]
    if errors and any(run.metrics.get(COVERAGE, 1) < 1 for run in runs):
        after = errors[0] + 1
        metrics[after:after] = [metric for metric in (COVERAGE, KNOWN_ERROR) if metric not in metrics]
    return metrics


def label(metric: str) -> str:
    """A column heading. One that is not listed is spelt out from its name: x/peer_ms is "Peer (ms)"."""
    if metric in LABELS:
        return LABELS[metric]
    *words, last = (NAMES.get(word, word) for word in metric.rpartition("/")[2].split("_"))
    text = " ".join([*words, f"({UNITS[last]})" if words and last in UNITS else last])
    return text[:1].upper() + text[1:]


def number(value: float, like: float | None = None) -> str:
    """Three significant digits and no exponent; or with as many decimals as `like` gets."""
    if not math.isfinite(value) or (like is None and float(value).is_integer()):
        return f"{value:,.0f}"
    scale = abs(value if like is None else like)
    decimals = min(6, max(0, 2 - math.floor(math.log10(scale)))) if scale else 2
    while 0.999 < scale < 1 and round(scale, decimals) == 1 and decimals < 6:  # a share just short of all
        decimals += 1
    return f"{value:,.{decimals}f}"
