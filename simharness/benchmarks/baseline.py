"""Comparing a suite with a stored baseline.

Timings are scaled by a reference task that is timed before every run, so a baseline carries to other
machines.
"""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from simharness.benchmarks.schema import Suite, Tolerance
from simharness.core.errors import InputError
from simharness.results.folder import FORMAT, finite_metrics, read_json, write_json
from simharness.results.markup import ABSENT, Table
from simharness.results.suite import Entry, SuiteResults

SPEED_POWERS = {"ms": 1, "us": 1, "hz": -1}  # by unit, the power of a machine's slowness that scales a metric


def reference_ms() -> float:
    """Time the reference task, and return the median of five tries in milliseconds.

    The task uses none of our code, but like ours it is a mix of arithmetic and scattered reads of memory.
    """
    from scipy.spatial import cKDTree

    points, times = np.random.default_rng(0).random((20_000, 3)), []
    for _ in range(5):
        began = time.perf_counter()
        cKDTree(points).query(points[:8_000] + 0.01)
        times.append(1e3 * (time.perf_counter() - began))
    return statistics.median(times)


def write_baseline(path: Path, suite: SuiteResults, spec: Suite) -> None:
    """Write each run's status, and those of its metrics that have a tolerance, as a baseline.

    Args:
        path: The JSON file to write.
        suite: The finished runs.
        spec: The suite file, which gives the tolerances and the revision.
    """
    runs = {
        entry.name: {
            "status": entry.run.status,
            "metrics": {
                m: float(f"{v:.6g}")
                for m, v in entry.run.metrics.items()
                if m in spec.tolerances_of(entry.part)
            },
        }
        for entry in suite.entries
    }
    made_with = {key: suite.entries[0].run.provenance.get(key) for key in ("version", "commit", "cpu")}
    header = {"format": FORMAT, "suite": suite.name, **made_with, "reference_ms": round(_reference(suite), 3)}
    write_json(path, {**header, "revision": spec.revision, "runs": runs})


def read_baseline(path: Path, suite_name: str) -> dict[str, Any]:
    """Return the content of the baseline at `path`, which must be that of the suite called `suite_name`.

    Raises:
        InputError: If it is damaged, or belongs to another suite.
    """
    baseline = read_json(path)
    try:
        for run in baseline["runs"].values():
            run.update(status=str(run["status"]), metrics=finite_metrics(run["metrics"]))
        baseline["revision"] = int(baseline.get("revision", 1))
        if not baseline["reference_ms"] > 0:
            raise TypeError("reference_ms must be positive")
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: not a baseline, or damaged ({type(error).__name__}: {error})") from error
    if baseline.get("suite") != suite_name:
        raise InputError(
            f"{path} is the baseline of the suite '{baseline.get('suite')}', not of '{suite_name}'"
        )
    return baseline


def newer_runs(suite: SuiteResults, baseline: dict[str, Any], spec: Suite) -> set[str]:
    """Name the runs of a `suite` that were added after a `baseline` was recorded, and so are not judged.

    There are none unless the baseline's revision is earlier than that of the suite file `spec`, and the
    baseline has at least one of the runs.
    """
    missing = {entry.name for entry in suite.entries} - baseline["runs"].keys()
    return missing if baseline["revision"] < spec.revision and len(missing) < len(suite.entries) else set()


def regressions(suite: SuiteResults, baseline: dict[str, Any], spec: Suite) -> Table:
    """Tabulate what has become worse than the baseline allows.

    Args:
        suite: The finished runs.
        baseline: The result of `read_baseline`.
        spec: The suite file, which gives the tolerances.

    Returns:
        A row for each status, metric or part's mean that is worse. A run that the baseline lacks cannot be
        vouched for, so it gets a row too, unless it is among the `newer_runs`.
    """
    slowness, newer = _reference(suite) / baseline["reference_ms"], newer_runs(suite, baseline, spec)
    rows = []
    for part in suite.parts:
        tolerances = spec.tolerances_of(part)
        runs = [
            (e, _today(baseline["runs"].get(e.name), slowness)) for e in suite.of(part) if e.name not in newer
        ]
        rows += [[entry.name, *row] for entry, before in runs for row in _worse(entry, before, tolerances)]
        rows += [[f"{part}, on average", *row] for row in _worse_on_average(runs, tolerances)]
    return Table("Regressions", ["Run", "What", "Baseline", "Now", "Limit"], rows, 2)


def _today(run: dict[str, Any] | None, slowness: float) -> dict[str, Any] | None:
    """Return a run of the baseline with the timings that it would have on this machine today."""
    if run is None:
        return None
    powers = {metric: SPEED_POWERS.get(metric.rpartition("_")[2], 0) for metric in run["metrics"]}
    return run | {"metrics": {m: value * slowness ** powers[m] for m, value in run["metrics"].items()}}


def _worse(
    entry: Entry, before: dict[str, Any] | None, tolerances: dict[str, Tolerance]
) -> Iterator[list[str]]:
    run = entry.run
    if before is None:
        yield ["not in the baseline", ABSENT, run.status, ABSENT]
    elif run.status not in ("success", before["status"]):
        yield ["status", before["status"], run.status, ABSENT]
    elif run.status == before["status"]:
        for metric, expected in before["metrics"].items():
            if metric in tolerances:
                yield from _beyond(metric, expected, run.metrics.get(metric), tolerances[metric])


def _worse_on_average(
    runs: list[tuple[Entry, dict[str, Any] | None]], tolerances: dict[str, Tolerance]
) -> Iterator[list[str]]:
    both = [
        (before["metrics"], entry.run.metrics)
        for entry, before in runs
        if before and before["status"] == entry.run.status == "success"
    ]
    for metric, tolerance in tolerances.items():
        values = [(before[metric], now[metric]) for before, now in both if metric in before and metric in now]
        if tolerance.mean is not None and len(values) > 1:
            expected, now = np.mean(values, axis=0)
            yield from _beyond(
                metric, expected, now, Tolerance(0, tolerance.mean, tolerance.higher_is_better)
            )


def _beyond(metric: str, expected: float, now: float | None, tolerance: Tolerance) -> Iterator[list[str]]:
    """Yield a row if the value is missing or past the tolerance."""
    sign = -1 if tolerance.higher_is_better else 1
    limit = expected + sign * (tolerance.absolute + tolerance.relative * abs(expected))
    if now is None or sign * (now - limit) > 0:
        yield [metric, f"{expected:,.6g}", "missing" if now is None else f"{now:,.6g}", f"{limit:,.6g}"]


def _reference(suite: SuiteResults) -> float:
    """Return the median time of the reference task over the runs. If none timed it, it is timed now."""
    timed = [entry.run.provenance.get("reference_ms") for entry in suite.entries]
    return statistics.median([value for value in timed if value] or [reference_ms()])
