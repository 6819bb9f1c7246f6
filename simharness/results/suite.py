"""A suite's folder, and the design of its experiment.

suite.json lists the runs, and says which tables, charts and targets are wanted. Each run has labels, which
are its values of the keys that its part varies. The functions here tell which labels name a method, which
name a world, and which runs are independent.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simharness.core.errors import InputError
from simharness.results.folder import RESULT, Run, read_json, read_run
from simharness.results.scorecard import Scorecard, read_scorecard

MANIFEST = "suite.json"
NOT_RUN = "not run"
SPEED_LIMIT, CLUTTER = "limits.v_max", "env.clutter"
REPLICATES = {"env.layout": "layout", "env.route": "route", "task.alignment": "alignment", "seed": "seed"}
"""Runs that differ only in these are averaged into one row. From the coarsest to the finest."""

Labels = dict[str, str]

METHODS = {"mapper", "planner", "navigator", "optimizer", "controller", "explorer"}
CONDITIONS = {"env", "task", "sensor", "rig", "vehicle", "limits", "disturbances", "unknown", "measure"}
WORLDS = ("env", "env.path", "env.name")


@dataclass
class Target:
    """A bound on a metric's mean, in every row of its part."""

    what: str
    metric: str
    at_least: float | None = None
    at_most: float | None = None
    of: dict[str, str] = field(default_factory=dict)
    """Only the rows with these labels."""
    over: dict[str, str] = field(default_factory=dict)
    """Divide by the row that differs in these labels."""

    def __post_init__(self) -> None:
        if (self.at_least is None) == (self.at_most is None):
            raise InputError(f"the target '{self.what}' needs either at_least or at_most")
        if not math.isfinite(self.at_least or self.at_most or 0):
            raise InputError(f"the target '{self.what}' needs a finite bound")


@dataclass
class Published:
    """Other people's figures, to show beside ours."""

    values: dict[str, Any]
    """By metric: a number, or text such as "91 to 99%"."""
    of: dict[str, str] = field(default_factory=dict)
    """The labels of the rows that they belong to."""
    source: str = "published"

    def __post_init__(self) -> None:
        for metric, value in self.values.items():
            if not isinstance(value, int | float | str):
                raise InputError(f"published: {metric} must be a number or text, not {value!r}")
            if isinstance(value, float) and not math.isfinite(value):
                self.values[metric] = str(value)


@dataclass
class Comparison:
    """Rows against a reference, run by run on the routes, layouts, alignments and seeds that they share."""

    over: dict[str, str] = field(default_factory=dict)
    """The reference: the row that differs in these labels. By default, the first method."""
    of: dict[str, str] = field(default_factory=dict)
    """Only the rows with these labels."""
    metrics: list[str] = field(default_factory=list)


@dataclass
class Presentation:
    """What is shown of one part of a suite."""

    title: str = ""
    tables: dict[str, list[str]] = field(default_factory=dict)
    """Captions, and the metrics of each."""
    charts: list[str] = field(default_factory=list)
    """Metrics to draw as bars."""
    targets: list[Target] = field(default_factory=list)
    published: list[Published] = field(default_factory=list)
    compare: list[Comparison] = field(default_factory=lambda: [Comparison()])
    frontier: bool = False
    """Find the fastest mean speed at which 95% arrive, over the speed limits that the part varies."""
    meshes: bool = False
    """Draw the methods' maps side by side."""


@dataclass
class Entry:
    part: str
    labels: Labels
    """The value of each key that the part varies."""
    run: Run

    @property
    def name(self) -> str:
        return " ".join([self.part, *(f"{key}={value}" for key, value in sorted(self.labels.items()))])


@dataclass
class SuiteResults:
    folder: Path
    name: str
    description: str
    overrides: list[str]
    parts: dict[str, Presentation]
    entries: list[Entry]
    scorecards: list[str] = field(default_factory=list)
    """Their paths within the folder, if it flew courses of the standard benchmark."""

    def read_scorecards(self) -> list[Scorecard]:
        """Those of its scorecards that are still there."""
        return [read_scorecard(path) for name in self.scorecards if (path := self.folder / name).is_file()]

    def of(self, part: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.part == part]


def rows_of(entries: Iterable[Entry]) -> list[tuple[Labels, list[Entry]]]:
    """Entries grouped by all labels but the `REPLICATES`, in order of appearance."""
    groups = defaultdict(list)
    for entry in entries:
        groups[tuple(item for item in entry.labels.items() if item[0] not in REPLICATES)].append(entry)
    return [(dict(labels), members) for labels, members in groups.items()]


def has_labels(labels: Labels, wanted: Labels) -> bool:
    return all(key in labels and _plain(labels[key]) == _plain(value) for key, value in wanted.items())


def _plain(label: str) -> str | float:
    """YAML's `true` reaches us as "True", and 4 is 4.0."""
    try:
        return label if math.isnan(float(label)) else float(label)
    except ValueError:
        return {"True": "true", "False": "false"}.get(label, label)


def read_suite(folder: str | Path) -> SuiteResults:
    """Open a suite, finished or not."""
    folder = Path(folder)
    manifest = read_json(folder / MANIFEST)
    try:
        parts = {name: _presentation(**shown) for name, shown in manifest["parts"].items()}
        entries = [
            Entry(job["part"], dict(job["labels"]), _run(folder / job["folder"])) for job in manifest["runs"]
        ]
        name, description, overrides = (manifest[key] for key in ("name", "description", "overrides"))
        scorecards = list(map(str, manifest.get("scorecards", [])))
        return SuiteResults(folder, name, description, overrides, parts, entries, scorecards)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / MANIFEST}: it is damaged ({type(error).__name__}: {error})") from error


def _presentation(**shown: Any) -> Presentation:
    kinds = {"targets": Target, "published": Published, "compare": Comparison}
    for key in kinds.keys() & shown.keys():
        shown[key] = [kinds[key](**item) for item in shown[key]]
    return Presentation(**shown)


def _run(folder: Path) -> Run:
    return read_run(folder) if (folder / RESULT).is_file() else Run(folder, {}, NOT_RUN)


def without(labels: Labels, keys: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """The other labels, as a key to group by."""
    dropped = set(keys)
    return tuple(sorted(item for item in labels.items() if item[0] not in dropped))


def changed_by(entries: list[Entry], key: str) -> set[str]:
    """The sections of the config that a label changes. For a word of the suite's own, the runs tell."""
    if (section := key.partition(".")[0]) in METHODS | CONDITIONS:
        return {section}
    first: dict[tuple, Run] = {}
    changed = set()
    for entry in (entry for entry in entries if entry.run.config):
        run, other = entry.run, first.setdefault(without(entry.labels, [key]), entry.run)
        differing = {s for s in METHODS | CONDITIONS if repr(run.config.get(s)) != repr(other.config.get(s))}
        if differing & CONDITIONS and "saved" in (run.setting("mapper.name"), other.setting("mapper.name")):
            differing.discard("mapper")  # other conditions have another shared map
        changed |= differing
    return changed


def method_keys(entries: list[Entry]) -> list[str]:
    return [key for key in _row_keys(entries) if changed_by(entries, key) & METHODS]


def world_keys(entries: list[Entry]) -> list[str]:
    """The labels that change the world and nothing else."""
    whole = [key for key in _row_keys(entries) if key in WORLDS or "." not in key]
    return [key for key in whole if changed_by(entries, key) == {"env"}]


def _row_keys(entries: list[Entry]) -> list[str]:
    return [key for key in entries[0].labels if key not in REPLICATES] if entries else []


def independent(labels: list[Labels], worlds: Iterable[str] = ()) -> tuple[str, list[list[int]]]:
    """The coarsest thing in which these runs differ, and the indices of the runs that share each.

    Only those groups are independent. Seeds of one route are not: for a deterministic planner they are
    copies. Nor are the routes or alignments of one world, when the question is about worlds.
    """
    for unit, keys in [("world", list(worlds)), *((unit, [key]) for key, unit in REPLICATES.items())]:
        groups = defaultdict(list)
        for index, each in enumerate(labels):
            groups[tuple(each.get(key) for key in keys)].append(index)
        if len(groups) > 1:
            return unit, list(groups.values())
    return "run", [list(range(len(labels)))]
