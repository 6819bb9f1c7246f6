"""What each metric means, from metrics.yaml, and how metrics and their values are printed for people.

As a script it prints docs/metrics.md.
"""

import math
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import yaml

from simharness.results.folder import Run
from simharness.results.markup import ABSENT, Table, as_markdown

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
OTHER = "Other"
PREFACE = """# Metrics

A metric that does not apply is absent, never 0. [Tasks](tasks.md#metrics) says how maps and sites are
sampled. In a name, `{x}` stands for a method or a case. `python -m simharness.results.glossary` makes this
page from `simharness/results/metrics.yaml`.
"""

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


class Metric(NamedTuple):
    """A metric's entry in the glossary."""

    title: str
    unit: str
    better: str
    """`higher`, `lower`, or empty if neither is."""
    definition: str
    """Empty for a metric that the glossary lacks."""
    group: str
    """The heading under which it is listed."""

    @property
    def label(self) -> str:
        """The heading of its column."""
        return self.title[:1].upper() + self.title[1:] + f" ({self.unit})" * bool(self.unit)


@cache
def metrics() -> dict[str, Metric]:
    """Return the whole glossary, by each metric's name or by a pattern in which `{x}` stands for any text."""
    text = Path(__file__).with_name("metrics.yaml").read_text("utf-8")
    groups = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return {
        name: Metric(*[*entry, group]) for group, entries in groups.items() for name, entry in entries.items()
    }


@cache
def metric(name: str) -> Metric:
    """Look up the metric with this `name`.

    One that is not listed gets a title and a unit from its name, so that `x/peer_ms` is headed "Peer (ms)".
    """
    if name in metrics():
        return metrics()[name]
    for pattern, found in metrics().items():
        if "{x}" in pattern and (match := re.fullmatch(pattern.replace("{x}", "(.+)"), name)):
            title, unit = _title_and_unit(match[1], has_unit=pattern.endswith("{x}"))
            filled = {key: getattr(found, key).replace("{x}", title) for key in ("title", "definition")}
            return found._replace(**filled, unit=found.unit or unit)
    return Metric(*_title_and_unit(name.rpartition("/")[2], has_unit=True), "", "", OTHER)


def _title_and_unit(name: str, has_unit: bool) -> tuple[str, str]:
    words = name.split("_")
    unit = UNITS[words.pop()] if has_unit and len(words) > 1 and words[-1] in UNITS else ""
    return " ".join(NAMES.get(word, word) for word in words), unit


def grouped(names: Iterable[str]) -> dict[str, list[str]]:
    """Sort the `names` of some metrics into their groups. Groups and names come in the glossary's order."""
    ranks = {name: rank for rank, name in enumerate(metrics())}
    groups: dict[str, list[str]] = {each.group: [] for each in metrics().values()} | {OTHER: []}
    for name in sorted(dict.fromkeys(names), key=lambda name: ranks.get(name, len(ranks))):
        groups[metric(name).group].append(name)
    return {group: members for group, members in groups.items() if members}


def definitions(names: Iterable[str], title: str = "Definitions") -> Table:
    """Make a table with this `title` that defines those of the metrics in `names` that the glossary has."""
    found = [(name, metric(name)) for members in grouped(names).values() for name in members]
    rows = [
        [each.label, name, each.better or ABSENT, each.definition] for name, each in found if each.definition
    ]
    return Table(title, ["Heading", "Metric", "Better", "Definition"], rows, 4)


def manual_page() -> str:
    """Return the text of docs/metrics.md."""
    tables = (definitions(members, group) for group, members in grouped(metrics()).items())
    return "\n".join([PREFACE, *map(as_markdown, tables)])


if __name__ == "__main__":
    print(manual_page(), end="")


def higher_is_better(name: str) -> bool | None:
    """Return whether more of the metric with this `name` is better, or None if neither way is."""
    return {"higher": True, "lower": False}.get(metric(name).better)


def headline(runs: list[Run]) -> list[str]:
    """List the main metrics that any of the `runs` has."""
    return [name for name in with_coverage(HEADLINE, runs) if any(name in run.metrics for run in runs)]


def with_coverage(metrics: Iterable[str], runs: Iterable[Run]) -> list[str]:
    """Return the `metrics`, with two more after the first SDF error if any of the `runs` has gaps in its map.

    The error alone then means little, so the map's coverage and its error where it is known follow.
    """
    metrics = list(metrics)
    errors = [index for index, name in enumerate(metrics) if name.startswith("map/sdf_mae")]
    if errors and any(run.metrics.get(COVERAGE, 1) < 1 for run in runs):
        after = errors[0] + 1
        metrics[after:after] = [name for name in (COVERAGE, KNOWN_ERROR) if name not in metrics]
    return metrics


def label(name: str) -> str:
    """Return the column heading of the metric with this `name`."""
    return metric(name).label


def key_label(key: str) -> str:
    """Return the column heading of a `key` that a suite varies, such as "Sensor rate (Hz)"."""
    return KEYS.get(key) or metric(key.removeprefix("measure.").replace(".", "_").replace("/", "_")).label


def number(value: float, like: float | None = None) -> str:
    """Format a `value` with no exponent, to three significant digits or to the decimals that `like` gets."""
    if not math.isfinite(value) or (like is None and float(value).is_integer()):
        return f"{value:,.0f}"
    scale = abs(value if like is None else like)
    decimals = min(6, max(0, 2 - math.floor(math.log10(scale)))) if scale else 2
    while 0.999 < scale < 1 and round(scale, decimals) == 1 and decimals < 6:  # a share just short of all
        decimals += 1
    return f"{value:,.{decimals}f}"
