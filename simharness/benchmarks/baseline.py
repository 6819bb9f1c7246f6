"""Comparing a suite with a stored baseline. Timings count relative to a reference timed in the same run."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from simharness.benchmarks.schema import Tolerance
from simharness.core.errors import InputError
from simharness.results.folder import FORMAT, finite_metrics, read_json, write_json
from simharness.results.labels import number
from simharness.results.markup import ABSENT, Table
from simharness.results.suite import Entry, SuiteResults


def reference_ms() -> float:
    """The time of fixed work that is none of our code: like ours, a mix of arithmetic and scattered reads."""
    from scipy.spatial import cKDTree

    points, times = np.random.default_rng(0).random((20_000, 3)), []
    for _ in range(5):
        began = time.perf_counter()
        cKDTree(points).query(points[:8_000] + 0.01)
        times.append(1e3 * (time.perf_counter() - began))
    return statistics.median(times)


def write_baseline(path: Path, suite: SuiteResults, tolerances: dict[str, Tolerance]) -> None:
    runs = {
        entry.name: {
            "status": entry.run.status,
            "metrics": {m: float(f"{v:.6g}") for m, v in entry.run.metrics.items() if m in tolerances},
        }
        for entry in suite.entries
    }
    made_with = {key: suite.entries[0].run.provenance.get(key) for key in ("version", "commit", "cpu")}
    header = {"format": FORMAT, "suite": suite.name, **made_with, "reference_ms": round(_reference(suite), 3)}
    write_json(path, {**header, "runs": runs})


def read_baseline(path: Path, suite_name: str) -> dict[str, Any]:
    baseline = read_json(path)
    try:
        for run in baseline["runs"].values():
            run.update(status=str(run["status"]), metrics=finite_metrics(run["metrics"]))
        if not baseline["reference_ms"] > 0:
            raise TypeError("reference_ms must be positive")
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not a baseline, or damaged ({type(error).__name__}: {error})") from error
    if baseline.get("suite") != suite_name:
        raise InputError(
            f"{path} is the baseline of the suite '{baseline.get('suite')}', not of '{suite_name}'"
        )
    return baseline


def regressions(suite: SuiteResults, baseline: dict[str, Any], tolerances: dict[str, Tolerance]) -> Table:
    """What got worse. A run that the baseline lacks cannot be vouched for, so it is listed too."""
    slowness = _reference(suite) / baseline["reference_ms"]
    rows = [
        [entry.name, *row]
        for entry in suite.entries
        for row in _worse(entry, baseline["runs"].get(entry.name), tolerances, slowness)
    ]
    return Table("Regressions", ["Run", "What", "Baseline", "Now", "Limit"], rows, 2)


def _worse(
    entry: Entry, before: dict[str, Any] | None, tolerances: dict[str, Tolerance], slowness: float
) -> Iterator[list[str]]:
    run = entry.run
    if before is None:
        yield ["not in the baseline", ABSENT, run.status, ABSENT]
    elif run.status not in ("success", before["status"]):
        yield ["status", before["status"], run.status, ABSENT]
    elif run.status == before["status"]:
        for metric in (metric for metric in before["metrics"] if metric in tolerances):
            # What the baseline's figure would be on this machine, today.
            power = 1 if metric.endswith("_ms") else -1 if metric.endswith("_hz") else 0
            expected, tolerance = before["metrics"][metric] * slowness**power, tolerances[metric]
            sign = -1 if tolerance.higher_is_better else 1
            limit = expected + sign * (tolerance.absolute + tolerance.relative * abs(expected))
            now = run.metrics.get(metric)
            if now is None or sign * (now - limit) > 0:
                yield [metric, number(expected), "missing" if now is None else number(now), number(limit)]


def _reference(suite: SuiteResults) -> float:
    timed = [entry.run.provenance.get("reference_ms") for entry in suite.entries]
    return statistics.median([value for value in timed if value] or [reference_ms()])
