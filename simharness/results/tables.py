"""A suite's tables, as cells of plain text."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from simharness.results.estimates import RATES, estimate
from simharness.results.labels import HEADLINE, label, number
from simharness.results.suite import (
    NOT_RUN,
    Entry,
    Labels,
    Published,
    SuiteResults,
    Target,
    has_labels,
    rows_of,
)

ABSENT = "–"
NOTE = (
    "Means are over the runs that succeeded; ± and brackets give 95% confidence intervals over routes, "
    "or over seeds where there is one route."
)


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int
    """How many columns, from the left, hold words rather than numbers."""


def suite_tables(suite: SuiteResults) -> list[Table]:
    """Each part's tables, then the targets and the failures if there are any."""
    tables = [table for part in suite.parts for table in part_tables(suite, part)]
    return tables + [table for table in (target_table(suite), failure_table(suite)) if table.rows]


def part_tables(suite: SuiteResults, part: str) -> list[Table]:
    entries, shown = suite.of(part), suite.parts[part]
    measured = list(dict.fromkeys(metric for entry in entries for metric in entry.run.metrics))
    wanted = shown.tables or {shown.title or part: [m for m in HEADLINE if m in measured] or measured}
    if not entries:
        return []
    return [_metric_table(title, entries, metrics, shown.published) for title, metrics in wanted.items()]


def _metric_table(title: str, entries: list[Entry], metrics: list[str], published: list[Published]) -> Table:
    groups = rows_of(entries)
    keys = list(groups[0][0])
    published = [item for item in published if item.values.keys() & set(metrics)]
    for item in published:
        if item.of.keys() == set(keys) and not any(has_labels(labels, item.of) for labels, _ in groups):
            groups.append(({key: item.of[key] for key in keys}, []))
    header = [*(key.removeprefix("measure.") for key in keys), "Succeeded"]
    rows = [[*labels.values(), _tally(members) if members else NOT_RUN] for labels, members in groups]
    for metric in metrics:
        theirs = [item for item in published if metric in item.values]
        sources = list(dict.fromkeys(item.source for item in theirs))
        header += [label(metric), *(f"{label(metric)}, {source}" for source in sources)]
        for row, (labels, members) in zip(rows, groups, strict=True):
            quoted = {item.source: item.values[metric] for item in theirs if has_labels(labels, item.of)}
            row += [_cell(members, metric), *(str(quoted.get(source, ABSENT)) for source in sources)]
    return Table(title, header, rows, len(keys) + 1)


def _tally(entries: list[Entry]) -> str:
    """Such as "8/10 (1 collision, 1 timeout)"."""
    statuses = Counter(entry.run.status for entry in entries)
    tally = f"{statuses.pop('success', 0)}/{len(entries)}"
    failures = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    return f"{tally} ({failures})" if failures else tally


def _cell(entries: list[Entry], metric: str) -> str:
    found = estimate(entries, metric)
    if found is None:
        return ABSENT
    if found.interval is None:
        return number(found.mean)
    low, high = found.interval
    if metric in RATES:
        return f"{found.mean:.2f} [{low:.2f}, {high:.2f}]"
    return f"{number(found.mean, like=found.mean)} ± {number(high - found.mean, like=found.mean)}"


def target_table(suite: SuiteResults) -> Table:
    rows = [
        row
        for part, shown in suite.parts.items()
        for target in shown.targets
        for row in _target_rows(target, rows_of(suite.of(part)))
    ]
    return Table("Targets", ["What", "Where", "Target", "Measured", "Verdict"], rows, 2)


def _target_rows(target: Target, groups: list[tuple[Labels, list[Entry]]]) -> Iterator[list[str]]:
    bound = target.at_most if target.at_least is None else target.at_least
    assert bound is not None
    for labels, members in groups:
        if not target.of.items() <= labels.items():
            continue
        peers = next((others for theirs, others in groups if theirs == labels | target.over), [])
        ours, theirs = estimate(members, target.metric), estimate(peers, target.metric)
        where = ", ".join(value for key, value in labels.items() if key not in target.over)
        row = [target.what, where, f"{'≤' if target.at_least is None else '≥'} {bound:g}"]
        if ours is None or theirs is None or (target.over and not theirs.mean):
            yield [*row, ABSENT, "not measured"]
            continue
        value = ours.mean / theirs.mean if target.over else ours.mean
        met = value <= bound if target.at_least is None else value >= bound
        failed = target.metric not in RATES and any(e.run.status != "success" for e in members + peers)
        yield [*row, f"{value:.4g}", "missed: runs failed" if failed else "met" if met else "missed"]


def failure_table(suite: SuiteResults) -> Table:
    rows = [[e.name, e.run.status, e.run.message] for e in suite.entries if e.run.status != "success"]
    return Table("Runs that did not succeed", ["Run", "Status", "Message"], rows, 3)
