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
    """The mean of a metric over some runs."""

    mean: float
    interval: Interval | None
    """The 95% interval. For a metric that is not a rate, it is None if the values do not vary, or if it would
    reach past them, since their range then says more.
    """
    values: list[float]
    """The mean of each independent group of runs."""
    runs: int
    """The number of runs that had a value."""


def has_ended(entry: Entry) -> bool:
    """Return whether the run of an `entry` went to its end, with or without success."""
    return entry.run.status not in (NOT_RUN, "interrupted")


def value_of(entry: Entry, metric: str) -> float | None:
    """Return a `metric` of an `entry`, or None if its run failed or lacks it.

    For one of the `RATES`, every run that ended counts as 0 or 1.
    """
    if metric in RATES:
        return float(entry.run.status == RATES[metric]) if has_ended(entry) else None
    return entry.run.metrics.get(metric) if entry.run.status == "success" else None


def replicate(entry: Entry) -> tuple[str | None, ...]:
    """Return the layout, route, alignment and seed of an `entry`, with None for any that is not varied."""
    return tuple(entry.labels.get(key) for key in REPLICATES)


def estimate(entries: list[Entry], metric: str) -> Estimate | None:
    """Estimate the mean of a `metric` over those `entries` that have a value. It is None if none has."""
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
    """Estimate a `metric` in each of some rival `rows`, over the replicates that all of them solved.

    No method then gains by failing a hard route. A row that solved nothing is ignored for this. If the others
    share no replicate, only the rows without a failure get a mean. A rate is always over all runs that ended.
    """
    if metric in RATES:
        return [estimate(row, metric) for row in rows]
    solved = [{replicate(entry) for entry in row if value_of(entry, metric) is not None} for row in rows]
    if shared := set.intersection(*[each for each in solved if each] or [set()]):
        return [estimate([entry for entry in row if replicate(entry) in shared], metric) for row in rows]
    return [estimate(row * (len(row) == len(own)), metric) for row, own in zip(rows, solved, strict=True)]


class Row(NamedTuple):
    """A row of a part's table, with the mean of one metric."""

    labels: Labels
    entries: list[Entry]
    estimate: Estimate | None

    @property
    def failed(self) -> int:
        """The number of its runs that ended without success."""
        return sum(has_ended(entry) and entry.run.status != "success" for entry in self.entries)


def means(suite: SuiteResults, part: str, metric: str) -> list[Row]:
    """Return each row of a `part` of a `suite`, with its mean of a `metric`.

    A row is averaged like for like with its rivals, which are the rows that differ from it only in the method
    or in a label that `compare` names.
    """
    entries = suite.of(part)
    keys = [*method_keys(entries), *(key for item in suite.parts[part].compare for key in item.over)]
    rows, rivals = rows_of(entries), defaultdict(list)
    for index, (labels, _) in enumerate(rows):
        rivals[without(labels, keys)].append(index)
    found: dict[int, Estimate | None] = {}
    for indices in rivals.values():
        found |= zip(indices, like_for_like([rows[index][1] for index in indices], metric), strict=True)
    return [Row(*row, found[index]) for index, row in enumerate(rows)]
