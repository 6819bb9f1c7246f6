"""Everything that is derived from a suite's runs: its tables, results.csv, the figures and report.html."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from simharness.core.registry import guess
from simharness.results import markup
from simharness.results.analysis.caveats import caveats
from simharness.results.analysis.frontier import frontier_tables
from simharness.results.analysis.means import RATES, Estimate, like_for_like, means
from simharness.results.analysis.pairs import paired_tables
from simharness.results.figures.suite import write_figures
from simharness.results.folder import DEFAULT_STAGES, write_text
from simharness.results.glossary import (
    COVERAGE,
    definitions,
    headline,
    key_label,
    label,
    number,
    with_coverage,
)
from simharness.results.leaderboard import leaderboard_tables
from simharness.results.markup import ABSENT, Table
from simharness.results.pages import render
from simharness.results.suite import (
    NOT_RUN,
    Entry,
    Labels,
    SuiteResults,
    Target,
    changed_by,
    has_labels,
    method_keys,
    rows_of,
)

NOTE = (
    "Methods are averaged over the runs that all of them solved; (2 of 3) says where that leaves some out. "
    "± and [ ] are 95% confidence intervals. (a to b) is the range, where runs are too few for an interval. "
    "A ratio is the row's value over the reference's, on pairs that both solved; a failure loses its pair."
)


class _Tables(NamedTuple):
    """All the tables of a suite."""

    parts: dict[str, list[Table]]
    targets: Table
    failures: Table
    scores: list[Table]

    def listed(self, scores_first: bool) -> list[tuple[str | None, Table]]:
        """List the tables that are shown, each with its part, or with None if it is of the whole suite.

        A document gives the scores first, and the terminal gives them last, where they stay in view.
        """
        scores: list[tuple[str | None, Table]] = [(None, table) for table in self.scores]
        rest: list[tuple[str | None, Table]] = [
            (part, table) for part, tables in self.parts.items() for table in tables
        ]
        rest += [(None, table) for table in (self.targets, self.failures) if table.rows]
        return scores + rest if scores_first else rest + scores


def _tables(suite: SuiteResults) -> _Tables:
    parts = {part: part_tables(suite, part) for part in suite.parts}
    scores = leaderboard_tables(suite.read_scorecards())
    return _Tables(parts, target_table(suite), failure_table(suite), scores)


def write_summary(suite: SuiteResults) -> list[Path]:
    """Write results.csv, tables.md, tables.tex, figures/ and report.html into the folder of a `suite`.

    Returns:
        The paths of the figures' PNG files.
    """
    folder, whole, tables = suite.folder, _context(suite, suite.entries), _tables(suite)
    shown = [metric for each in tables.parts.values() for table in each for metric in table.metrics]
    defined = definitions([*shown, *(metric for part in suite.parts.values() for metric in part.charts)])
    captioned = [
        (_worded(table), whole if part is None else _context(suite, suite.of(part)))
        for part, table in tables.listed(scores_first=True)
    ]
    captioned += [(defined, whole)] if defined.rows else []
    found = [table for table, _ in captioned]
    write_text(folder / "results.csv", markup.as_csv(result_rows(suite)))
    heading = f"# {markup.markdown_text(suite.name)}\n\n{markup.markdown_text(suite.description)}\n"
    write_text(folder / "tables.md", "\n".join([heading, *map(markup.as_markdown, found), NOTE, ""]))
    labelled = zip(captioned, _labels(suite, found), strict=True)
    floats = (markup.as_latex(table, label, context) for (table, context), label in labelled)
    write_text(folder / "tables.tex", "\n".join([f"% {NOTE}", *floats]))
    figures = {part: write_figures(suite, part, folder / "figures") for part in suite.parts}
    pages = [entry.run.folder / "report.html" for entry in suite.entries]
    render(
        folder / "report.html",
        "suite.html",
        suite=suite,
        note=NOTE,
        scores=tables.scores,
        targets=tables.targets,
        parts=[(list(map(_worded, tables.parts[part])), figures[part]) for part in suite.parts],
        definitions=defined,
        context=whole,
        links=[quote(_relative(page, folder)) if page.is_file() else None for page in pages],
        machines=sorted({_machine(entry.run.provenance) for entry in suite.entries if entry.run.provenance}),
    )
    return [path for paths in figures.values() for path in paths]


def _worded(table: Table) -> Table:
    """Replace the config keys in a table's header with words, for readers who have not seen the config."""
    return table._replace(header=[*map(key_label, table.header[: table.keys]), *table.header[table.keys :]])


def _labels(suite: SuiteResults, found: list[Table]) -> list[str]:
    """Make a LaTeX label from each table's title, so that a table keeps its label when others are added."""
    names = [re.sub(r"[^a-z0-9]+", "-", f"{suite.name} {table.title}".lower()).strip("-") for table in found]
    return [f"tab:{name}" + f"-{at}" * (name in names[:at]) for at, name in enumerate(names)]


def _context(suite: SuiteResults, entries: list[Entry]) -> str:
    """Say in a sentence which version and conditions these runs had."""
    runs = [entry.run for entry in entries if entry.run.config]

    def listed(values: Iterable[Any]) -> str:
        return " and ".join(dict.fromkeys(map(str, values))) or "unknown"

    made = (run.provenance for run in runs if run.provenance)
    versions = listed(
        f"{each.get('version')} ({str(each.get('commit') or 'no commit')[:7]})" for each in made
    )
    conditions = listed(run.setting("conditions.name", "ideal") for run in runs)
    changes = f", with {' '.join(suite.overrides)}" * bool(suite.overrides)
    return f"Suite {suite.name} of simharness {versions}, in {conditions} conditions{changes}."


def result_rows(suite: SuiteResults) -> list[dict[str, Any]]:
    """Return a row for each run of a `suite`, failed ones included: what was run, and then its metrics."""
    keys = list(dict.fromkeys(key for entry in suite.entries for key in entry.labels))
    rows = []
    for entry in suite.entries:
        run = entry.run
        row: dict[str, Any] = {"part": entry.part}
        row |= {group: run.setting(f"{group}.name", "") for group in ("task", "env")}
        row |= dict.fromkeys(("mapper", "planner", *DEFAULT_STAGES), "") | (run.methods if run.config else {})
        row |= {key: run.setting(key, "") for key in ("seed", "env.route")}
        row["task.alignment"] = run.setting("task.alignment", 0) if row["task"] == "map" else ""
        row |= {key: entry.labels.get(key, row.get(key, "")) for key in keys}
        row |= {"status": run.status, "message": run.message, "folder": _relative(run.folder, suite.folder)}
        row |= {"cause": run.cause or "", "failed_at_s": "" if run.failed_at_s is None else run.failed_at_s}
        rows.append({**row, "concurrent_jobs": run.provenance.get("concurrent_jobs", ""), **run.metrics})
    return rows


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()


def _machine(provenance: dict[str, Any]) -> str:
    facts = ("cpu", "threads", "concurrent_jobs", "version", "commit")
    return "; ".join(f"{fact.replace('_', ' ')}: {provenance.get(fact)}" for fact in facts)


def suite_tables(suite: SuiteResults) -> list[Table]:
    """List the tables of a `suite`: each part's, and then any targets, failures and scores."""
    return [table for _, table in _tables(suite).listed(scores_first=False)]


def part_tables(suite: SuiteResults, part: str) -> list[Table]:
    """List the tables of one `part` of a `suite`: any frontier, the means, and the paired comparisons.

    The first table of means carries the part's caveats.
    """
    entries, shown = suite.of(part), suite.parts[part]
    if not entries:
        return []
    runs, title = [entry.run for entry in entries], shown.title or part
    measured = list(dict.fromkeys(metric for run in runs for metric in run.metrics))
    wanted = shown.tables or {title: headline(runs) or measured}
    first, *others = (_means(suite, part, name, with_coverage(each, runs)) for name, each in wanted.items())
    keys = [key for key in method_keys(entries) if "planner" in changed_by(entries, key)]
    notes = caveats([(" ".join(entry.labels[key] for key in keys), entry.run) for entry in entries])
    notes += _absent(shown.charts, entries)
    frontier = frontier_tables(title, entries) if shown.frontier else []
    return [*frontier, first._replace(notes=tuple(notes)), *others, *paired_tables(title, entries, shown)]


def _absent(charts: list[str], entries: list[Entry]) -> list[str]:
    """Write a note for each chart that cannot be drawn although some runs succeeded."""
    known = {*RATES, *(metric for entry in entries for metric in entry.run.metrics)}
    has_results = any(entry.run.status == "success" for entry in entries)
    return [
        f"No run has {metric}, so it has no chart{guess(metric, known)}."
        for metric in charts
        if has_results and metric not in known
    ]


def _means(suite: SuiteResults, part: str, title: str, metrics: list[str]) -> Table:
    """Tabulate the means of some metrics in each row of a part, with any published figures beside them."""
    groups = rows_of(suite.of(part))
    # The rows of shared maps may differ in their keys.
    keys = list(dict.fromkeys(key for labels, _ in groups for key in labels))
    published = [item for item in suite.parts[part].published if item.values.keys() & set(metrics)]
    for item in published:
        if item.of.keys() == set(keys) and not any(has_labels(labels, item.of) for labels, _ in groups):
            groups.append(({key: item.of[key] for key in keys}, []))
    header = [*keys, "Succeeded"]
    rows = [
        [*(labels.get(key, ABSENT) for key in keys), _tally(members) if members else NOT_RUN]
        for labels, members in groups
    ]
    for metric in metrics:
        theirs = [item for item in published if metric in item.values]
        sources = list(dict.fromkeys(item.source for item in theirs))
        header += [label(metric), *(f"{label(metric)}, {source}" for source in sources)]
        ours = (_cell(row.estimate, metric, len(row.entries)) for row in means(suite, part, metric))
        for row, (labels, _) in zip(rows, groups, strict=True):
            quoted = {item.source: item.values[metric] for item in theirs if has_labels(labels, item.of)}
            row += [next(ours, ABSENT), *(str(quoted.get(source, ABSENT)) for source in sources)]
    return Table(title, header, rows, len(keys) + 1, metrics=tuple(metrics), keys=len(keys))


def _tally(entries: list[Entry]) -> str:
    """Count the successes in words, as in "8/10 (1 collision, 1 timeout)"."""
    statuses = Counter(entry.run.status for entry in entries)
    tally = f"{statuses.pop('success', 0)}/{len(entries)}"
    failures = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    runs = [entry.run for entry in entries]
    flags = {
        "with near misses": [
            run for run in runs if run.status == "success" and run.metrics.get("flight/near_misses")
        ],
        "over the speed limit": [run for run in runs if run.status != "over_limits" and run.is_over_limits],
    }
    flagged = [f"{len(those)} {flag}" for flag, those in flags.items() if those]
    remarks = "; ".join(filter(None, [failures, *flagged]))
    return f"{tally} ({remarks})" if remarks else tally


def _cell(found: Estimate | None, metric: str, runs: int) -> str:
    if found is None:
        return ABSENT
    mean, low, high = (number(x, like=found.mean) for x in (found.mean, min(found.values), max(found.values)))
    if found.interval is None:
        low = low if float(low.replace(",", "")) else number(min(found.values))
        text = number(found.mean) if low == high else f"{mean} ({low} to {high})"
    elif metric in RATES:
        text = "{:.2f} [{:.2f}, {:.2f}]".format(found.mean, *found.interval)
    else:
        text = f"{mean} ± {number(found.interval[1] - found.mean, like=found.mean)}"
    return text if found.runs == runs else f"{text} ({found.runs} of {runs})"


def target_table(suite: SuiteResults) -> Table:
    """Tabulate each target of a `suite` in each row that it applies to, with its verdict."""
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
        if not has_labels(labels, target.of):
            continue
        peers = next((others for theirs, others in groups if has_labels(theirs, labels | target.over)), [])
        ours, theirs = like_for_like([members, peers], target.metric)
        where = ", ".join(value for key, value in labels.items() if key not in target.over)
        row = [target.what, where, f"{'≤' if target.at_least is None else '≥'} {bound:g}"]
        statuses = {entry.run.status for entry in members + peers}
        if ours is None or theirs is None or (target.over and not theirs.mean):
            has_failed = any(entry.run.status not in ("success", NOT_RUN) for entry in members)
            yield [*row, ABSENT, "missed: runs failed" if has_failed else "not measured"]
            continue
        value = ours.mean / theirs.mean if target.over else ours.mean
        met = value <= bound if target.at_least is None else value >= bound
        failed = target.metric not in RATES and (statuses != {"success"} or ours.runs < len(members))
        measured = f"{value:.4g}{_coverage(target.metric, members + peers)}"
        yield [*row, measured, "missed: runs failed" if failed else "met" if met else "missed"]


def _coverage(metric: str, entries: list[Entry]) -> str:
    if with_coverage([metric], (entry.run for entry in entries)) == [metric]:
        return ""
    return f" (coverage down to {number(min(entry.run.metrics.get(COVERAGE, 1) for entry in entries))})"


def failure_table(suite: SuiteResults) -> Table:
    """Tabulate the runs of a `suite` that did not succeed, with their causes and messages."""
    failed = [entry for entry in suite.entries if entry.run.status != "success"]
    rows = [[e.name, e.run.status, e.run.explanation or ABSENT, e.run.message] for e in failed]
    return Table("Runs that did not succeed", ["Run", "Status", "Cause", "Message"], rows, 4)
