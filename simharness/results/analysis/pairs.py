"""Paired comparisons of one method with another, run by run, and their tables."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from simharness.results.analysis.caveats import unmatched
from simharness.results.analysis.intervals import LEAST_FOR_BOOTSTRAP, Interval, bootstrap, sign_test
from simharness.results.analysis.means import RATES, has_ended, value_of
from simharness.results.glossary import higher_is_better, label, number, with_coverage
from simharness.results.markup import ABSENT, Table
from simharness.results.suite import (
    REPLICATES,
    Comparison,
    Entry,
    Labels,
    Presentation,
    changed_by,
    has_labels,
    independent,
    method_keys,
    without,
    world_keys,
)

TIE = 1e-3  # values within this relative difference tie
MAX_LOG = 700  # exp overflows soon after

MAIN = (
    *("map/sdf_mae_m", "map/f1_5cm", "map/update_hz"),
    *("plan/total_ms", "plan/queries", "plan/path_m", "flight/duration_s"),
)
WIDEST = 100  # an interval that includes 1 is not printed if its ends differ by more than this factor
HEADER = ["Metric", "Over", "Ratio", "Won / tied / lost", "Failed / reference failed", "Verdict"]


class Pair(NamedTuple):
    """The values of a metric for two methods under the same conditions."""

    labels: Labels
    ours: float | None
    """The value of the method that is compared, or None if it failed."""
    theirs: float | None
    """The value of the reference, or None if it failed."""


class Contrast(NamedTuple):
    """How a method compares with the reference in one metric."""

    unit: str
    """What the independent groups of pairs are, such as "route"."""
    units: int
    """The number of those groups."""
    ratio: float | None
    """Ours over theirs, as a geometric mean over the units, on the pairs that both solved. It is None if
    there are no such pairs, or a value is not positive.
    """
    interval: Interval | None
    """The ratio's 95% interval, if there are enough units for one."""
    record: tuple[int, int, int]
    """The numbers of pairs won, tied and lost."""
    failures: tuple[int, int]
    """The numbers of pairs in which ours failed, and in which the reference did."""
    verdict: int
    """1 if ours is shown to win, -1 if it is shown to lose, and otherwise 0."""


def contrast(runs: list[tuple[Entry, Entry]], metric: str, worlds: Iterable[str] = ()) -> Contrast | None:
    """Compare a method with the reference in one metric.

    The ratio's interval gives the verdict, provided that the count of pairs agrees with it. A sign test, in
    which a failure is a loss, decides where there is no ratio. It also decides if one method failed where the
    other did not, unless the interval shows a winner that never failed alone.

    Args:
        runs: Each run of the method, with the reference's run under the same conditions.
        metric: The name of the metric. If neither direction is better, lower wins.
        worlds: The labels that name a world, if the pairs are pooled over worlds.

    Returns:
        The comparison, or None if no pair has ended or the metric does not apply to both methods.
    """
    runs = [(ours, theirs) for ours, theirs in runs if has_ended(ours) and has_ended(theirs)]
    if not runs or not all(_applies(side, metric) for side in zip(*runs, strict=True)):
        return None
    pairs = [Pair(ours.labels, value_of(ours, metric), value_of(theirs, metric)) for ours, theirs in runs]
    unit, groups = independent([pair.labels for pair in pairs], worlds)
    units = [[pairs[index] for index in group] for group in groups]
    if unit == "seed" and len({pair[1:] for pair in pairs}) == 1:  # neither method uses its seed
        unit, units = "run", [pairs]
    sign = 1 if higher_is_better(metric) else -1
    record = Counter(_outcome([pair], sign) for pair in pairs)
    ratio, interval = _ratio(units)
    # A ratio leaves out failures, so it cannot speak for a method that failed where the other did not.
    verdict = 0 if interval is None else sign * ((interval[0] > 1) - (interval[1] < 1))
    failed_alone = {_outcome([pair], sign) for pair in pairs if None in pair[1:]} - {0}
    if ratio is None or (failed_alone and (not verdict or -verdict in failed_alone)):
        outcomes = Counter(_outcome(group, sign) for group in units)
        verdict = sign_test(outcomes[1], outcomes[-1])
    elif record[verdict] <= record[-verdict]:
        verdict = 0
    failures = sum(pair.ours is None for pair in pairs), sum(pair.theirs is None for pair in pairs)
    return Contrast(unit, len(units), ratio, interval, (record[1], record[0], record[-1]), failures, verdict)


def _applies(entries: tuple[Entry, ...], metric: str) -> bool:
    succeeded = [entry for entry in entries if entry.run.status == "success"]
    return not succeeded or any(value_of(entry, metric) is not None for entry in succeeded)


def _solved(pairs: list[Pair]) -> list[tuple[float, float]]:
    return [(ours, theirs) for _, ours, theirs in pairs if ours is not None and theirs is not None]


def _outcome(pairs: list[Pair], sign: int) -> int:
    """Return 1, 0 or -1 for a win, a tie or a loss. Whoever fails more loses, or else the sums decide."""
    if spared := sum((pair.theirs is None) - (pair.ours is None) for pair in pairs):
        return 1 if spared > 0 else -1
    ours, theirs = np.sum(_solved(pairs) or [(0, 0)], axis=0)
    return 0 if math.isclose(ours, theirs, rel_tol=TIE) else sign if ours > theirs else -sign


def _ratio(units: list[list[Pair]]) -> tuple[float | None, Interval | None]:
    solved = [np.array(found) for group in units if (found := _solved(group))]
    if not solved or any((values <= 0).any() for values in solved):
        return None, None
    logs = [float(np.mean(np.log(values[:, 0]) - np.log(values[:, 1]))) for values in solved]
    ratio, *ends = np.exp(np.clip([np.mean(logs), *(bootstrap(logs) or ())], -MAX_LOG, MAX_LOG)).tolist()
    return ratio, (ends[0], ends[1]) if ends else None


def paired_tables(title: str, entries: list[Entry], shown: Presentation) -> Iterator[Table]:
    """Yield the tables of the paired comparisons that `shown` asks for among the `entries` of a part.

    With several worlds, each comparison has one table over all worlds and one for each world apart. Their
    captions begin with `title`.
    """
    for asked in shown.compare if entries else []:
        over = asked.over or {key: entries[0].labels[key] for key in method_keys(entries)}
        runs = _matched(entries, over, asked.of)
        metrics = with_coverage(_metrics(asked, over, entries, shown), (e.run for pair in runs for e in pair))
        heading = f"{title}: paired with {', '.join(_name(*item) for item in over.items())}"
        worlds = [key for key in world_keys(entries) if key not in over]
        views: list[tuple[str, list[str]]] = [(heading, [])]
        if len({tuple(ours.labels[key] for key in worlds) for ours, _ in runs}) > 1:
            views = [(f"{heading}, over all worlds", worlds), (f"{heading}, in each world", [])]
        for caption, pooled in views if runs else []:
            if (table := _table(caption, runs, metrics, pooled)).rows:
                yield table


def _name(key: str, value: str) -> str:
    return f"{key}={value}" if "." in key else value


def _matched(entries: list[Entry], over: Labels, of: Labels) -> list[tuple[Entry, Entry]]:
    """Pair each run with the reference's run under the same conditions."""
    reference = {without(entry.labels, over): entry for entry in entries if has_labels(entry.labels, over)}
    ours = [entry for entry in entries if has_labels(entry.labels, of) and not has_labels(entry.labels, over)]
    return [(entry, theirs) for entry in ours if (theirs := reference.get(without(entry.labels, over)))]


def _metrics(asked: Comparison, over: Labels, entries: list[Entry], shown: Presentation) -> list[str]:
    if asked.metrics:
        return asked.metrics
    measured = dict.fromkeys(metric for entry in entries for metric in entry.run.metrics)
    same_mapper = not any("mapper" in changed_by(entries, key) for key in over)
    main = [m for m in MAIN if m in measured and not (same_mapper and m.startswith("map/"))]
    tabled = [metric for metrics in shown.tables.values() for metric in metrics]
    return list(dict.fromkeys(main + [m for m in shown.charts if m not in RATES])) or tabled or [*measured]


def _table(title: str, runs: list[tuple[Entry, Entry]], metrics: list[str], worlds: list[str]) -> Table:
    keys = [key for key in runs[0][0].labels if key not in (*REPLICATES, *worlds)]
    groups = defaultdict(list)
    for pair in runs:
        groups[tuple(pair[0].labels[key] for key in keys)].append(pair)
    rows = []
    for labels, pairs in groups.items():
        is_unfair = any(unmatched(ours.run, theirs.run) for ours, theirs in pairs)
        speeding = [any(entry.run.is_over_limits for entry in side) for side in zip(*pairs, strict=True)]
        for metric in dict.fromkeys(metrics):
            if found := contrast(pairs, metric, worlds):
                verdict = _verdict(found, metric, is_unfair, *speeding)
                rows.append([*labels, label(metric), *_cells(found), verdict])
    return Table(title, [*keys, *HEADER], rows, len(keys) + 2, metrics=tuple(metrics), keys=len(keys))


def _cells(found: Contrast) -> list[str]:
    ratio = ABSENT if found.ratio is None else _times(found.ratio)
    if found.interval is not None:
        low, high = found.interval
        is_silent = high > WIDEST * low and low < 1 < high
        ratio += " [too wide]" if is_silent else f" [{_times(low)}, {_times(high)}]"
    counts = (" / ".join(map(str, each)) for each in (found.record, found.failures))
    return [f"{found.units} {found.unit}{'s' * (found.units > 1)}", ratio, *counts]


def _times(ratio: float) -> str:
    """Format a ratio. Near 1 it needs a third decimal, to tell a difference from a tie."""
    return f"{ratio:.3f}" if 0.1 <= ratio < 1.1 else number(ratio, like=ratio)


def _verdict(found: Contrast, metric: str, is_unfair: bool, speeds: bool, reference_speeds: bool) -> str:
    """Put the verdict into words, with any remarks. A method that broke the speed limit never wins."""
    words = ("higher", "lower") if higher_is_better(metric) is None else ("worse", "better")
    verdict = words[found.verdict > 0] if found.verdict else "no difference shown"
    if (found.verdict > 0 and speeds) or (found.verdict < 0 and reference_speeds):
        verdict = "not comparable"
    remarks = {
        "too few": found.units < LEAST_FOR_BOOTSTRAP,
        "fails more": found.failures[0] > found.failures[1],
        "fails less": found.failures[0] < found.failures[1],
        "unmatched": is_unfair,
        "over the speed limit": speeds,
        "reference over the speed limit": reference_speeds,
    }
    said = ", ".join(remark for remark, applies in remarks.items() if applies)
    return f"{verdict} ({said})" if said else verdict
