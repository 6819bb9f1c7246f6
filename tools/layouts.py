"""The rows and columns of the manual's tables of measurements.

A suite's own tables have a row for each setting and an interval in each cell. The manual's have one value to
a cell, so each function here lays one out from a suite's runs. A function's name, with hyphens for
underscores, is that of its file in docs/measurements.
"""

from collections.abc import Callable, Iterator
from functools import cache
from statistics import fmean
from typing import Any

import yaml

from simharness.core.errors import InputError
from simharness.results.glossary import label, number
from simharness.results.suite import Entry, SuiteResults, has_labels, rows_of
from simharness.results.summary import part_tables
from tools.docstrings import ROOT

WORLDS = {"forest": "Forest", "garage": "Garage", "industrial": "Industrial", "warehouse": "Warehouse"}
CM = PERCENT = 100

Rows = Iterator[list[str]]
LAYOUTS: dict[str, Callable[[SuiteResults], Rows]] = {}


def layout(function: Callable[[SuiteResults], Rows]) -> Callable[[SuiteResults], Rows]:
    """Register a `function` that yields a table's header and then its rows."""
    LAYOUTS[function.__name__.replace("_", "-")] = function
    return function


def pick(entries: list[Entry], **labels: str) -> list[Entry]:
    """Return the `entries` that have these `labels`, or raise InputError if none has."""
    found = [entry for entry in entries if has_labels(entry.labels, labels)]
    if not found:
        raise InputError(f"the suite has no run with {labels}")
    return found


def mean(entries: list[Entry], metric: str) -> float:
    """Average a `metric` over the `entries`. A failed run raises InputError, since a mean would hide it."""
    for entry in entries:
        if entry.run.status != "success" or metric not in entry.run.metrics:
            raise InputError(f"{entry.name} has no {metric} to average (its status is {entry.run.status})")
    return fmean(entry.run.metrics[metric] for entry in entries)


def by_world(entries: list[Entry], metric: str, scale: float = 1, style: str = "") -> list[str]:
    """Return a cell for each world, which holds the mean of a `metric` over its `entries`.

    The mean is multiplied by `scale`. `style` is a format such as ".2f", and without one the cell has three
    significant digits.
    """
    values = (scale * mean(pick(entries, env=world), metric) for world in WORLDS)
    return [format(value, style) if style else number(value, like=value) for value in values]


def published(part: str, metric: str, **labels: str) -> float:
    """Return the paper's value of a `metric`, as a `part` of `suite=paper` quotes it for these `labels`."""
    (found,) = (item for item in _paper_parts()[part]["published"] if item.get("of", {}) == labels)
    return float(found["values"][metric])


@cache
def _paper_parts() -> dict[str, Any]:
    return yaml.safe_load((ROOT / "conf" / "suite" / "paper.yaml").read_text("utf-8"))["parts"]


@layout
def mapping(suite: SuiteResults) -> Rows:
    yield ["World", "Mapper", "SDF error (cm)", "F1 at 10 cm", "F1 at 5 cm", "F1 at 2 cm", "Memory (MB)"]
    for labels, runs in rows_of(suite.of("mapping")):
        name = "`oren` with `seeded=false`" if labels["mapper"] == "oren_online" else f"`{labels['mapper']}`"
        error = CM * mean(runs, "map/sdf_mae_m")
        scores = (f"{mean(runs, metric):.3f}" for metric in ("map/f1", "map/f1_5cm", "map/f1_2cm"))
        yield [
            labels["env"],
            name,
            number(error, like=max(error, 1)),
            *scores,
            f"{mean(runs, 'map/memory_mb'):.0f}",
        ]


LAYOUTS["online"] = mapping  # seeded=false is measured by its own command, and has the same columns


@layout
def noise(suite: SuiteResults) -> Rows:
    yield ["Mapper", *WORLDS.values()]
    for model in dict.fromkeys(entry.labels["model"] for entry in suite.of("noise")):
        name = model.removeprefix("denoised_")
        errors = by_world(pick(suite.of("noise"), model=model), "map/sdf_mae_m", CM, ".2f")
        yield [f"`{name}`" + " with the filter" * (name != model), *errors]


@layout
def update_rate(suite: SuiteResults) -> Rows:
    yield ["Frames", "`oren` (Hz)", "`octomap` (Hz)", "`nearest` (Hz)", "OctoMap library (Hz)"]
    for frames, words in {
        "flight_hits": "Flight, hits only",
        "flight": "Flight, with no-hit pixels",
        "survey": "Survey, with no-hit pixels",
        "lidar_hits": "Flight with a LiDAR, hits only",
    }.items():
        runs = pick(suite.of("update"), frames=frames)
        rates = (mean(runs, f"update/{name}_hz") for name in ("oren", "octomap", "nearest", "library"))
        yield [words, *map(number, rates)]


@layout
def network(suite: SuiteResults) -> Rows:
    yield ["Sensor", "Field", *WORLDS.values()]
    for setting in ("depth", "coarse", "depth_noisy", "d435", "lidar", "mid360"):
        sensor = "`depth` with 0.3 m leaves" if setting == "coarse" else f"`{setting}`"
        runs = pick(suite.of("network"), setting=setting)
        yield [sensor, "prior", *by_world(runs, "network/prior_mae_m", CM, ".2f")]
        yield [sensor, "with the network", *by_world(runs, "network/whole_mae_m", CM, ".2f")]


PLANNERS = {
    "bubblestar": "`bubblestar`",
    "astar_matched": "`astar_matched`",
    "rrt_taut": "`rrt` with shortcutting",
    "rrt": "`rrt`",
    "rrtstar": "`rrtstar`",
}


@layout
def planning(suite: SuiteResults) -> Rows:
    yield ["Planner", "Figure", *WORLDS.values()]
    for metric, figure in {"plan/search_ms": "search (ms)", "plan/path_m": "path (m)"}.items():
        for planner, name in PLANNERS.items():
            yield [name, figure, *by_world(pick(suite.of("planning"), planner=planner), metric)]


@layout
def planning_pairs(suite: SuiteResults) -> Rows:
    yield [
        "Planner",
        r"Search time over Bubble\*'s",
        "Routes on which it was faster",
        "Routes on which it was slower",
    ]
    (table,) = (table for table in part_tables(suite, "planning") if table.title.endswith("over all worlds"))
    for planner, metric, _, ratio, record, *_ in table.rows:
        if metric == label("plan/search_ms"):
            won, _, lost = record.split(" / ")
            yield [PLANNERS[planner], ratio, won, lost]


@layout
def optimiser(suite: SuiteResults) -> Rows:
    yield ["Route", "Optimiser", "Time (s)", "Over the bound (%)"]
    for part, route, time, excess in (
        ("straight", "88 m straight at 15 m/s", "retiming/straight_s", "retiming/over_bound"),
        ("forest", "Five forest routes at 10 m/s", "retiming/route_s", "retiming/over_retimed"),
    ):
        for labels, runs in rows_of(suite.of(part)):
            name = f"`{labels['measure.optimizer']}`"
            yield [route, name, number(mean(runs, time)), f"{PERCENT * mean(runs, excess):.2g}"]


@layout
def oren_paper(suite: SuiteResults) -> Rows:
    runs = pick(suite.of("mapping"), mapper="oren_paper")
    yield ["Figure", *WORLDS.values()]
    for score in ("precision", "recall"):
        theirs = (published("mapping", f"map/{score}", env=world, mapper="oren_paper") for world in WORLDS)
        yield [f"{score.title()} at 10 cm", *by_world(runs, f"map/{score}", style=".3f")]
        yield [f"{score.title()} in the paper", *(f"{value:.3f}" for value in theirs)]
    yield ["Completion (cm)", *by_world(runs, "map/completion_m", CM, ".1f")]
    yield ["Accuracy (cm)", *by_world(runs, "map/accuracy_m", CM, ".1f")]
    yield ["Chamfer distance (cm)", *by_world(runs, "map/chamfer_m", CM, ".1f")]
    yield ["Gradient error (rad)", *by_world(runs, "map/gradient_mae_rad", style=".2f")]
    yield ["SDF error within 0.2 m of a surface (cm)", *by_world(runs, "map/sdf_mae_near_m", CM, ".1f")]
    yield ["Overestimate, 99th percentile (m)", *by_world(runs, "map/overestimate_p99_m", style=".2f")]


@layout
def paper_flights(suite: SuiteResults) -> Rows:
    yield ["Remedy", "Arrived", "Collided", "Least clearance of the arrivals (m)"]
    remedies = {
        "published": "None",
        "bounded": "`mapper.bounded=true`",
        "map_targets": "`mapper.targets=map`",
    }
    for mapper, remedy in remedies.items():
        runs = [entry.run for entry in pick(suite.of("flights"), mapper=mapper)]
        clearances = [run.metrics["flight/min_clearance_m"] for run in runs if run.status == "success"]
        collided = sum(run.status == "collision" for run in runs)
        yield [remedy, str(len(clearances)), str(collided), f"{min(clearances):.3f}"]


@layout
def indoor_loop(suite: SuiteResults) -> Rows:
    runs = suite.of("loop")
    radius = runs[0].run.setting("vehicle.radius")  # the paper's clearances are from the hull
    yield ["Figure", "Ours", "The paper's real flight"]
    for figure, metric, style in (
        ("Search (ms)", "plan/search_ms", ".0f"),
        ("Optimisation (ms)", "plan/optimize_ms", ".0f"),
        ("Pieces", "plan/pieces", ".0f"),
        ("Duration (s)", "plan/duration_s", ".1f"),
        ("Least clearance, planned (m)", "plan/min_clearance_m", ".2f"),
        ("Least clearance, flown (m)", "flight/min_clearance_m", ".2f"),
        ("5th percentile of the clearance (m)", "flight/clearance_p5_m", ".2f"),
        ("Median clearance (m)", "flight/clearance_median_m", ".2f"),
    ):
        ours = mean(runs, metric) - radius * ("clearance" in metric)
        yield [figure, format(ours, style), format(published("loop", metric), style)]


@layout
def spacing(suite: SuiteResults) -> Rows:
    planners = "bubblestar_paper", "astar_paper"
    metrics = "plan/search_ms", "plan/total_ms", "corridor/bubbles"

    def cells(searches: list[float], totals: list[float], bubbles: list[float]) -> list[str]:
        return [
            *(f"{ms:,.0f}" for ms in searches),
            f"{totals[1] / totals[0]:.1f}",
            *(f"{n:.0f}" for n in bubbles),
        ]

    yield [
        "World",
        "Spacing (m)",
        r"Bubble\* search (ms)",
        r"A\* search (ms)",
        "Ratio with optimising",
        r"Bubble\* bubbles",
        r"A\* bubbles",
    ]
    for world in ("industrial", "forest"):
        for step in ("0.1", "0.2", "0.3", "0.4"):
            runs = pick(suite.of("spacing"), env=world, mapper="oren", **{"planner.resolution": step})
            ours = ([mean(pick(runs, planner=name), metric) for name in planners] for metric in metrics)
            yield [world, step, *cells(*ours)]
        theirs = (
            [published("planning", metric, env=world, planner=name) for name in planners]
            for metric in metrics
        )
        yield [world, "the paper", *cells(*theirs)]


@layout
def search_2d(suite: SuiteResults) -> Rows:
    yield ["Clearance (m)", "Resolution (m)", "Checks saved (%)", "Speed-up", r"Pairs where A\* is shorter"]
    for part, clearance in {"search2d": "0", "search2d_clearance": "0.35"}.items():
        for _, runs in rows_of(suite.of(part)):
            yield [
                clearance,
                f"{mean(runs, 'search/resolution_m'):g}",
                f"{PERCENT * mean(runs, 'search/astar_paper_queries_saved'):.0f}",
                f"{mean(runs, 'search/astar_paper_alone_speedup'):.1f}",
                f"{mean(runs, 'search/astar_paper_shorter'):.0f}",
            ]


@layout
def exploration(suite: SuiteResults) -> Rows:
    yield [
        "World",
        "Method",
        "Volume seen",
        "Surface seen",
        "Time to 90% of the volume (s)",
        "Time until it turned home (s)",
        "Flown (m)",
    ]
    for labels, runs in rows_of(suite.of("explore")):
        seen = f"{mean(runs, 'site/volume_seen'):.3f}", f"{mean(runs, 'site/surface_seen'):.2f}"
        cells = [*seen, f"{mean(runs, 'explore/t90_s'):.0f}"]
        if labels["method"] == "survey":
            yield [labels["env"], "the survey", *cells, "", ""]
        else:
            flown = (f"{mean(runs, metric):.0f}" for metric in ("explore/duration_s", "flight/path_m"))
            yield [labels["env"], f"`{labels['method']}`", *cells, *flown]


@layout
def control_loop(suite: SuiteResults) -> Rows:
    runs = suite.of("latency")
    yield ["Timed", "Median (ms)", "99th percentile (ms)", "Longest (ms)", "Frames dropped (%)"]
    for timed, words in {
        "observe": "A call to `observe`",
        "update": "A call to `update`",
        "step": "A control step, from falling due until its setpoint",
        "idle": "The same wait with no navigator",
    }.items():
        times = (f"{mean(runs, f'latency/{timed}_{kind}_ms'):.2f}" for kind in ("p50", "p99", "max"))
        dropped = f"{PERCENT * mean(runs, 'latency/dropped_share'):.2f}" if timed == "observe" else ""
        yield [words, *times, dropped]


@layout
def stepping(suite: SuiteResults) -> Rows:
    yield ["Figure", *WORLDS.values()]
    yield ["Steps a second", *by_world(suite.of("stepping"), "stepping/steps_hz")]
    yield ["Steps a second, with resets", *by_world(suite.of("stepping"), "stepping/with_resets_hz")]
    yield ["Reset (ms)", *by_world(suite.of("stepping"), "stepping/reset_ms", style=".2f")]
