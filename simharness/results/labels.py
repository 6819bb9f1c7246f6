"""How metrics are named and printed for people."""

import math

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
    "map/accuracy_m": "Accuracy (m)",
    "map/completion_m": "Completion (m)",
    "map/completion_ratio": "Completion ratio",
    "map/chamfer_m": "Chamfer (m)",
    "map/sdf_mae_m": "SDF error (m)",
    "map/sdf_mae_near_m": "SDF error, near (m)",
    "map/sdf_mae_far_m": "SDF error, far (m)",
    "map/gradient_mae_rad": "Gradient error (rad)",
    "map/overestimate_p99_m": "Overestimate p99 (m)",
    "map/heldout_error_m": "Held-out error (m)",
    "plan/search_ms": "Search (ms)",
    "plan/optimize_ms": "Optimise (ms)",
    "plan/total_ms": "Planning (ms)",
    "plan/total_p99_ms": "Planning p99 (ms)",
    "plan/queries": "Queries",
    "plan/path_m": "Path (m)",
    "plan/duration_s": "Planned time (s)",
    "plan/min_clearance_m": "Planned clearance (m)",
    "plan/replans": "Replans",
    "corridor/bubbles": "Bubbles",
    "corridor/mean_radius_m": "Mean radius (m)",
    "corridor/min_radius_m": "Least radius (m)",
    "flight/tracking_rmse_m": "Tracking RMSE (m)",
    "flight/min_clearance_m": "Least clearance (m)",
    "flight/clearance_p5_m": "Clearance p5 (m)",
    "flight/clearance_median_m": "Median clearance (m)",
    "flight/duration_s": "Flight time (s)",
    "flight/max_speed_mps": "Top speed (m/s)",
}
NAMES = {
    "bubblestar": "Bubble*",
    "astar": "A*",
    "rrtstar": "RRT*",
    "bitstar": "BIT*",
    "oren": "OREN",
    "pybullet": "PyBullet",
    "iqr": "IQR",
}
UNITS = {"m": "m", "ms": "ms", "us": "µs", "s": "s", "mb": "MB", "mps": "m/s", "hz": "Hz", "m3": "m³"}
HEADLINE = (
    *("map/frames", "map/update_hz", "map/f1", "map/sdf_mae_m", "map/heldout_error_m", "plan/total_ms"),
    *("plan/queries", "plan/replans", "plan/path_m", "corridor/bubbles", "flight/duration_s"),
    *("flight/tracking_rmse_m", "flight/min_clearance_m"),
)
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # Okabe and Ito's


def label(metric: str) -> str:
    """A column heading. One that is not listed is spelt out from its name: x/peer_ms is "Peer (ms)"."""
    if metric in LABELS:
        return LABELS[metric]
    *words, last = (NAMES.get(word, word) for word in metric.rpartition("/")[2].split("_"))
    text = " ".join([*words, f"({UNITS[last]})" if words and last in UNITS else last])
    return text[:1].upper() + text[1:]


def number(value: float, like: float | None = None) -> str:
    """Three significant digits and no exponent; or with as many decimals as `like` gets."""
    if like is None and float(value).is_integer():
        return f"{value:,.0f}"
    scale = abs(value if like is None else like)
    decimals = min(6, max(0, 2 - math.floor(math.log10(scale)))) if scale else 2
    return f"{value:,.{decimals}f}"
