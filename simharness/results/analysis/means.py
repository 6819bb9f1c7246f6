"""The rows of a part, and their means over routes, layouts, alignments and seeds."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from simharness.results.analysis.intervals import Interval, student, wilson
from simharness.results.suite import (
    NOT_RUN,
    REPLICATES,
    Entry,
    Labels,
    SuiteResults,
    independent,
    method_keys,
    rows_of,
    without,
)

RATES = {"success_rate": "success", "collision_rate": "collision"}


class Estimate(NamedTuple):
    mean: float
    interval: Interval | None
    """None where it would reach past the values themselves, whose range then says more."""
    values: list[float]
    """One for each independent group of runs."""
    runs: int


def has_ended(entry: Entry) -> bool:
    return entry.run.status not in (NOT_RUN, "interrupted")


def value_of(entry: Entry, metric: str) -> float | None:
    """None for a run that failed or lacks the metric. For a rate, a run that ended counts 0 or 1."""
    if metric in RATES:
        return float(entry.run.status == RATES[metric]) if has_ended(entry) else None
    return entry.run.metrics.get(metric) if entry.run.status == "success" else None


def replicate(entry: Entry) -> tuple[str | None, ...]:
    return tuple(entry.labels.get(key) for key in REPLICATES)


def estimate(entries: list[Entry], metric: str) -> Estimate | None:
    """Over the runs that have a value. None if there are none."""
    known = [(entry.labels, value) for entry in entries if (value := value_of(entry, metric)) is not None]
    if not known:
        return None
    groups = independent([labels for labels, _ in known])[1]
    values = [float(np.mean([known[index][1] for index in group])) for group in groups]
    if metric in RATES:
        rate = float(np.mean([value for _, value in known]))
        return Estimate(rate, wilson(rate, len(values)), values, len(known))
    interval = student(values) if min(values) < max(values) else None
    is_inside = interval is not None and min(values) <= interval[0] and interval[1] <= max(values)
    return Estimate(float(np.mean(values)), interval if is_inside else None, values, len(known))


def like_for_like(rows: list[list[Entry]], metric: str) -> list[Estimate | None]:
    """Means of rival rows over the replicates that all of them solved, so that none gains by failing.

    A row that solved nothing has no say. If the others share nothing, only complete rows get a mean.
    """
    if metric in RATES:
        return [estimate(row, metric) for row in rows]
    solved = [{replicate(entry) for entry in row if value_of(entry, metric) is not None} for row in rows]
    if shared := set.intersection(*[each for each in solved if each] or [set()]):
        return [estimate([entry for entry in row if replicate(entry) in shared], metric) for row in rows]
    return [estimate(row * (len(row) == len(own)), metric) for row, own in zip(rows, solved, strict=True)]


class Row(NamedTuple):
    labels: Labels
    entries: list[Entry]
    estimate: Estimate | None

    @property
    def failed(self) -> int:
        return sum(has_ended(entry) and entry.run.status != "success" for entry in self.entries)


def means(suite: SuiteResults, part: str, metric: str) -> list[Row]:
    """Each row of a part. Its rivals are those that differ only in the method, or that `compare` names."""
    entries = suite.of(part)
    keys = [*method_keys(entries), *(key for item in suite.parts[part].compare for key in item.over)]
    rows, rivals = rows_of(entries), defaultdict(list)
    for index, (labels, _) in enumerate(rows):
        rivals[without(labels, keys)].append(index)
    found: dict[int, Estimate | None] = {}
    for indices in rivals.values():
        found |= zip(indices, like_for_like([rows[index][1] for index in indices], metric), strict=True)
    return [Row(*row, found[index]) for index, row in enumerate(rows)]
