"""Suites of made-up runs."""

from pathlib import Path

from simharness.results import Run
from simharness.results.suite import Entry, Presentation, SuiteResults
from simharness.results.summary import suite_tables

PATH = "plan/path_m"


def entry(labels, metrics, status="success", config=None):
    return Entry("p", labels, Run(Path(), config or {}, status, "", metrics))


def row_of(labels, values, key="env.route", metric=PATH, config=None):
    """A run for each value. None is a collision, with a figure that would flatter it."""
    return [
        entry(
            labels | {key: str(index)},
            {metric: 1e-3 if value is None else value},
            "collision" if value is None else "success",
            config,
        )
        for index, value in enumerate(values)
    ]


def planners(key="env.route", metric=PATH, **values):
    return [run for name, each in values.items() for run in row_of({"planner": name}, each, key, metric)]


def suite_with(entries, folder=Path(), **shown):
    return SuiteResults(folder, "s", "", [], {"p": Presentation(**shown)}, entries)


def table(entries, words="", **shown):
    """The first table with these words in its title, as a dictionary a row."""
    found = next(table for table in suite_tables(suite_with(entries, **shown)) if words in table.title)
    return [dict(zip(found.header, row, strict=True)) for row in found.rows]
