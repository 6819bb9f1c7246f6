"""Everything that is derived from a suite's runs: results.csv, tables, figures and the page."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from simharness.results import markup, tables
from simharness.results.figures import write_figures
from simharness.results.folder import DEFAULT_STAGES, write_text
from simharness.results.pages import render
from simharness.results.suite import SuiteResults


def write_summary(suite: SuiteResults) -> list[Path]:
    """Write results.csv, tables.md, tables.tex, figures/ and report.html. Returns the figures."""
    folder, found = suite.folder, tables.suite_tables(suite)
    write_text(folder / "results.csv", markup.as_csv(result_rows(suite)))
    heading = f"# {markup.markdown_text(suite.name)}\n\n{markup.markdown_text(suite.description)}\n"
    write_text(folder / "tables.md", "\n".join([heading, *map(markup.as_markdown, found), tables.NOTE, ""]))
    write_text(folder / "tables.tex", "\n".join([f"% {tables.NOTE}", *map(markup.as_latex, found)]))
    figures = {part: write_figures(suite, part, folder / "figures") for part in suite.parts}
    pages = [entry.run.folder / "report.html" for entry in suite.entries]
    render(
        folder / "report.html",
        "suite.html",
        suite=suite,
        note=tables.NOTE,
        targets=tables.target_table(suite),
        parts=[(tables.part_tables(suite, part), figures[part]) for part in suite.parts],
        links=[quote(_relative(page, folder)) if page.is_file() else None for page in pages],
        machines=sorted({_machine(entry.run.provenance) for entry in suite.entries if entry.run.provenance}),
    )
    return [path for paths in figures.values() for path in paths]


def result_rows(suite: SuiteResults) -> list[dict[str, Any]]:
    """A row per run, failed ones included. What was run comes first, then the metrics."""
    keys = list(dict.fromkeys(key for entry in suite.entries for key in entry.labels))
    rows = []
    for entry in suite.entries:
        run = entry.run
        row = {"part": entry.part}
        row |= {group: run.setting(f"{group}.name", "") for group in ("task", "env")}
        row |= dict.fromkeys(("mapper", "planner", *DEFAULT_STAGES), "") | (run.methods if run.config else {})
        row |= {key: run.setting(key, "") for key in ("seed", "env.route")}
        row["task.alignment"] = run.setting("task.alignment", 0) if row["task"] == "map" else ""
        row |= {key: entry.labels.get(key, row.get(key, "")) for key in keys}
        row |= {"status": run.status, "message": run.message, "folder": _relative(run.folder, suite.folder)}
        rows.append({**row, "concurrent_jobs": run.provenance.get("concurrent_jobs", ""), **run.metrics})
    return rows


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()


def _machine(provenance: dict[str, Any]) -> str:
    facts = ("cpu", "threads", "concurrent_jobs", "version", "commit")
    return "; ".join(f"{fact.replace('_', ' ')}: {provenance.get(fact)}" for fact in facts)
