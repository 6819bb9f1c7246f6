"""How metrics are named and printed for people."""

import math
from collections.abc import Iterable

from simharness.results.folder import Run
from simharness.results.glossary import metric

KEYS = {
    "env": "World",
    "env.name": "World",
    "env.path": "World",
    "env.clutter": "Clutter",
    "env.movers": "Movers",
    "env.mover_speed": "Movers' speed (m/s)",
    "limits.v_max": "Speed limit (m/s)",
    "limits.a_max": "Acceleration limit (m/s²)",
    "limits.clearance": "Clearance (m)",
    "limits.yaw_rate": "Yaw rate limit (rad/s)",
    "mapper.resolution": "Map resolution (m)",
    "planner.resolution": "Grid spacing (m)",
    "optimizer": "Optimiser",
    "task.delay_s": "Delay (s)",
    "sensor.max_range": "Sensor range (m)",
}
HEADLINE = (
    *("map/frames", "map/update_hz", "map/f1", "map/f1_5cm", "map/sdf_mae_m", "map/heldout_error_m"),
    *("map/frame_agreement_m", "site/surface_seen", "site/volume_seen", "explore/t90_s"),
    *("plan/total_ms", "plan/queries", "plan/replans", "plan/path_m", "corridor/bubbles"),
    *("flight/duration_s", "flight/tracking_rmse_m", "flight/min_clearance_m"),
    *("waypoints/reached", "waypoints/max_miss_m", "flight/keep_out_s"),
)
COVERAGE = "map/coverage"
KNOWN_ERROR = "map/sdf_mae_known_m"


def higher_is_better(name: str) -> bool | None:
    """None where neither is better, as with the number of bubbles."""
    return {"higher": True, "lower": False}.get(metric(name).better)


def headline(runs: list[Run]) -> list[str]:
    """The main metrics that any of the runs has."""
    return [name for name in with_coverage(HEADLINE, runs) if any(name in run.metrics for run in runs)]


def with_coverage(metrics: Iterable[str], runs: Iterable[Run]) -> list[str]:
    """An SDF error means little alone if some map has gaps: its coverage and its error where known follow."""
    metrics = list(metrics)
    errors = [index for index, name in enumerate(metrics) if name.startswith("map/sdf_mae")]
    if errors and any(run.metrics.get(COVERAGE, 1) < 1 for run in runs):
        after = errors[0] + 1
        metrics[after:after] = [name for name in (COVERAGE, KNOWN_ERROR) if name not in metrics]
    return metrics


def label(name: str) -> str:
    """A metric's column heading."""
    return metric(name).label


def key_label(key: str) -> str:
    """The same for a key that a suite varies: sensor.rate_hz is "Sensor rate (Hz)"."""
    return KEYS.get(key) or metric(key.removeprefix("measure.").replace(".", "_").replace("/", "_")).label


def number(value: float, like: float | None = None) -> str:
    """Three significant digits and no exponent; or with as many decimals as `like` gets."""
    if not math.isfinite(value) or (like is None and float(value).is_integer()):
        return f"{value:,.0f}"
    scale = abs(value if like is None else like)
    decimals = min(6, max(0, 2 - math.floor(math.log10(scale)))) if scale else 2
    while 0.999 < scale < 1 and round(scale, decimals) == 1 and decimals < 6:  # a share just short of all
        decimals += 1
    return f"{value:,.{decimals}f}"
