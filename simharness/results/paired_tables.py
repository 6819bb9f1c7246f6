"""A part's paired comparisons as tables: over all worlds, then in each."""

from collections import defaultdict
from collections.abc import Iterator

from simharness.results.caveats import unmatched
from simharness.results.design import changed_by, method_keys, without, world_keys
from simharness.results.estimates import RATES
from simharness.results.intervals import LEAST_FOR_BOOTSTRAP
from simharness.results.labels import higher_is_better, label, number, with_coverage
from simharness.results.markup import ABSENT, Table
from simharness.results.pairs import Contrast, contrast
from simharness.results.suite import REPLICATES, Comparison, Entry, Labels, Presentation, has_labels

MAIN = (
    *("map/sdf_mae_m", "map/f1_5cm", "map/update_hz"),
    *("plan/total_ms", "plan/queries", "plan/path_m", "flight/duration_s"),
)
WIDEST = 100  # an interval's upper end over its lower
HEADER = ["Metric", "Over", "Ratio", "Won / tied / lost", "Failed / reference failed", "Verdict"]


def paired_tables(title: str, entries: list[Entry], shown: Presentation) -> Iterator[Table]:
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
    """Each run, and the reference's run under the same conditions."""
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
    """Near 1, the third decimal is what tells a difference from a tie."""
    return f"{ratio:.3f}" if 0.1 <= ratio < 1.1 else number(ratio, like=ratio)


def _verdict(found: Contrast, metric: str, is_unfair: bool, speeds: bool, reference_speeds: bool) -> str:
    """A method that broke the speed limit is never the winner."""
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
