"""Everything that is derived from a suite's runs: results.csv, tables, figures and the page."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import quote

from simharness.results import markup, tables
from simharness.results.figures import write_figures
from simharness.results.folder import DEFAULT_STAGES, write_text
from simharness.results.glossary import definitions
from simharness.results.labels import key_label
from simharness.results.leaderboard import leaderboard_tables
from simharness.results.pages import render
from simharness.results.suite import Entry, SuiteResults


def write_summary(suite: SuiteResults) -> list[Path]:
    """Write results.csv, tables.md, tables.tex, figures/ and report.html. Returns the figures."""
    folder, whole = suite.folder, _context(suite, suite.entries)
    parts = {part: list(map(_worded, tables.part_tables(suite, part))) for part in suite.parts}
    shown = [metric for each in parts.values() for table in each for metric in table.metrics]
    defined = definitions([*shown, *(metric for part in suite.parts.values() for metric in part.charts)])
    targets = tables.target_table(suite)
    scores = leaderboard_tables(suite.read_scorecards())
    captioned = [(table, whole) for table in scores]
    captioned += [(table, _context(suite, suite.of(part))) for part, each in parts.items() for table in each]
    captioned += [(table, whole) for table in (targets, tables.failure_table(suite), defined) if table.rows]
    found = [table for table, _ in captioned]
    write_text(folder / "results.csv", markup.as_csv(result_rows(suite)))
    heading = f"# {markup.markdown_text(suite.name)}\n\n{markup.markdown_text(suite.description)}\n"
    write_text(folder / "tables.md", "\n".join([heading, *map(markup.as_markdown, found), tables.NOTE, ""]))
    labelled = zip(captioned, _labels(suite, found), strict=True)
    floats = (markup.as_latex(table, label, context) for (table, context), label in labelled)
    write_text(folder / "tables.tex", "\n".join([f"% {tables.NOTE}", *floats]))
    figures = {part: write_figures(suite, part, folder / "figures") for part in suite.parts}
    pages = [entry.run.folder / "report.html" for entry in suite.entries]
    render(
        folder / "report.html",
        "suite.html",
        suite=suite,
        note=tables.NOTE,
        scores=scores,
        targets=targets,
        parts=[(parts[part], figures[part]) for part in suite.parts],
        definitions=defined,
        context=whole,
        links=[quote(_relative(page, folder)) if page.is_file() else None for page in pages],
        machines=sorted({_machine(entry.run.provenance) for entry in suite.entries if entry.run.provenance}),
    )
    return [path for paths in figures.values() for path in paths]


def _worded(table: markup.Table) -> markup.Table:
    """With words in place of the keys of the config, for readers who have not seen it."""
    return table._replace(header=[*map(key_label, table.header[: table.keys]), *table.header[table.keys :]])


def _labels(suite: SuiteResults, found: list[markup.Table]) -> list[str]:
    """For LaTeX: made of the titles, so that a table keeps its own when others are added."""
    names = [re.sub(r"[^a-z0-9]+", "-", f"{suite.name} {table.title}".lower()).strip("-") for table in found]
    return [f"tab:{name}" + f"-{at}" * (name in names[:at]) for at, name in enumerate(names)]


def _context(suite: SuiteResults, entries: list[Entry]) -> str:
    """The version and the conditions that these runs had."""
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
    """A row per run, failed ones included. What was run comes first, then the metrics."""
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
