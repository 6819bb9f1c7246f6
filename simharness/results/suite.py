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
"""The keys of replicates and a word for each, from the coarsest to the finest.

Runs that differ only in these are averaged into one row.
"""

Labels = dict[str, str]

METHODS = {"mapper", "planner", "navigator", "optimizer", "controller", "explorer"}
CONDITIONS = {"env", "task", "sensor", "rig", "vehicle", "limits", "disturbances", "unknown", "measure"}
WORLDS = ("env", "env.path", "env.name")


@dataclass
class Target:
    """A bound on a metric's mean, which is checked in every row of its part. A row misses it if any of its
    runs failed, unless the metric is a rate. A miss does not change the exit status.
    """

    what: str
    """The target's name in the table of targets."""
    metric: str
    """The name of the metric, or `success_rate` or `collision_rate`."""
    at_least: float | None = None
    """The lower bound, in the metric's unit, or on the ratio if `over` is given. Give either this or
    `at_most`.
    """
    at_most: float | None = None
    """The upper bound, in the metric's unit, or on the ratio if `over` is given. Give either this or
    `at_least`.
    """
    of: dict[str, str] = field(default_factory=dict)
    """Labels and their values, such as `{planner: bubblestar}`. Only the rows that have them are checked."""
    over: dict[str, str] = field(default_factory=dict)
    """Labels and their values. If given, each row's mean is divided by that of the row which has these values
    and is otherwise the same, and the bound applies to the ratio.
    """

    def __post_init__(self) -> None:
        if (self.at_least is None) == (self.at_most is None):
            raise InputError(f"the target '{self.what}' needs either at_least or at_most")
        if not math.isfinite(self.at_least or self.at_most or 0):
            raise InputError(f"the target '{self.what}' needs a finite bound")


@dataclass
class Published:
    """Figures that others have published. They get a column beside ours in each table that has the metric."""

    values: dict[str, Any]
    """The figures by the name of their metric. Each is a number, or text such as `91 to 99%`. Quote a number
    to keep its digits, as in `'3.10'`.
    """
    of: dict[str, str] = field(default_factory=dict)
    """The labels of the rows that the figures belong to. An entry that gives all the labels of a row that was
    not run adds that row.
    """
    source: str = "published"
    """Who published them. It follows the metric's name in the column's heading."""

    def __post_init__(self) -> None:
        for metric, value in self.values.items():
            if not isinstance(value, int | float | str):
                raise InputError(f"published: {metric} must be a number or text, not {value!r}")
            if isinstance(value, float) and not math.isfinite(value):
                self.values[metric] = str(value)


@dataclass
class Comparison:
    """A paired comparison of rows with a reference, run by run on the routes, layouts, alignments and seeds
    that they share.
    """

    over: dict[str, str] = field(default_factory=dict)
    """The labels of the reference, such as `{planner: astar}`. Each row is paired with the row that has these
    values and is otherwise the same. By default the reference is the part's first method.
    """
    of: dict[str, str] = field(default_factory=dict)
    """Labels and their values. Only the rows that have them are compared."""
    metrics: list[str] = field(default_factory=list)
    """The metrics to compare. By default they are the main metrics and the charted ones, or failing those the
    ones in the part's tables, or else all.
    """


@dataclass
class Presentation:
    """What is shown of one part of a suite."""

    title: str = ""
    """The heading of the part's figures, its paired comparisons and its default table. By default it is the
    part's name.
    """
    tables: dict[str, list[str]] = field(default_factory=dict)
    """The tables of means, each as a caption and a list of metrics. `success_rate` and `collision_rate` count
    as metrics. By default there is one table, of the main metrics.
    """
    charts: list[str] = field(default_factory=list)
    """The metrics to draw as bar charts."""
    targets: list[Target] = field(default_factory=list)
    """Bounds that the part's means should meet. The table of targets gives the verdicts."""
    published: list[Published] = field(default_factory=list)
    """Figures that others have published, to show beside ours."""
    compare: list[Comparison] = field(default_factory=lambda: [Comparison()])
    """The paired comparisons. Without this list, the methods are paired with the first of them, on the main
    and the charted metrics. `compare: []` pairs none.
    """
    frontier: bool = False
    """Whether to find the fastest mean speed at which 95% of each method's flights arrive. It needs a part
    with `task=navigate` that has a list of `limits.v_max` in `vary`.
    """
    meshes: bool = False
    """Whether to draw the methods' maps side by side, with a row for each world."""


@dataclass
class Entry:
    """A run, with its place in a suite."""

    part: str
    labels: Labels
    """The value of each key that the part varies."""
    run: Run

    @property
    def name(self) -> str:
        """The part and the labels in one line, which identifies the run in a baseline."""
        return " ".join([self.part, *(f"{key}={value}" for key, value in sorted(self.labels.items()))])


@dataclass
class SuiteResults:
    """A suite's folder, as `read_suite` finds it."""

    folder: Path
    name: str
    description: str
    overrides: list[str]
    """The command line's settings for the runs."""
    parts: dict[str, Presentation]
    entries: list[Entry]
    """All of its runs. One without a result has the status `NOT_RUN`."""
    scorecards: list[str] = field(default_factory=list)
    """The paths of its scorecards within the folder, if it flew courses of the standard benchmark."""

    def read_scorecards(self) -> list[Scorecard]:
        """Read those of its scorecards whose files are still there."""
        return [read_scorecard(path) for name in self.scorecards if (path := self.folder / name).is_file()]

    def of(self, part: str) -> list[Entry]:
        """List the entries of the `part` with this name."""
        return [entry for entry in self.entries if entry.part == part]


def rows_of(entries: Iterable[Entry]) -> list[tuple[Labels, list[Entry]]]:
    """Group `entries` into a table's rows, by all labels but the `REPLICATES`, in order of appearance."""
    groups = defaultdict(list)
    for entry in entries:
        groups[tuple(item for item in entry.labels.items() if item[0] not in REPLICATES)].append(entry)
    return [(dict(labels), members) for labels, members in groups.items()]


def has_labels(labels: Labels, wanted: Labels) -> bool:
    """Return whether `labels` has each of the `wanted` keys with the wanted value."""
    return all(key in labels and _plain(labels[key]) == _plain(value) for key, value in wanted.items())


def _plain(label: str) -> str | float:
    """Normalise a label for comparing, since YAML's `true` reaches us as "True", and 4 must equal 4.0."""
    try:
        return label if math.isnan(float(label)) else float(label)
    except ValueError:
        return {"True": "true", "False": "false"}.get(label, label)


def read_suite(folder: str | Path) -> SuiteResults:
    """Open the suite in a `folder`, whether or not it has finished.

    Raises:
        InputError: If its suite.json is missing or damaged, or the result of one of its runs is damaged.
    """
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
    """Return the `labels` other than `keys`, in a form that can be a dictionary's key."""
    dropped = set(keys)
    return tuple(sorted(item for item in labels.items() if item[0] not in dropped))


def changed_by(entries: list[Entry], key: str) -> set[str]:
    """Return the sections of the config, such as `planner` or `env`, that a label's `key` changes.

    For a word that the suite made up, they are found by comparing the configs of the part's `entries`.
    """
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
    """List the labels of a part's `entries` that change a method or its options."""
    return [key for key in _row_keys(entries) if changed_by(entries, key) & METHODS]


def world_keys(entries: list[Entry]) -> list[str]:
    """List the labels of a part's `entries` that change the world and nothing else."""
    whole = [key for key in _row_keys(entries) if key in WORLDS or "." not in key]
    return [key for key in whole if changed_by(entries, key) == {"env"}]


def _row_keys(entries: list[Entry]) -> list[str]:
    return [key for key in entries[0].labels if key not in REPLICATES] if entries else []


def independent(labels: list[Labels], worlds: Iterable[str] = ()) -> tuple[str, list[list[int]]]:
    """Split some runs into the groups that count as independent, by the coarsest label in which they differ.

    The seeds of one route are not independent, since for a deterministic planner they are copies. Nor are the
    routes or alignments of one world, when the question is about worlds.

    Args:
        labels: The labels of each run.
        worlds: The keys that name the world, if the runs are pooled over worlds.

    Returns:
        A word for what the groups are, such as "route", and the indices of the runs in each. Runs that differ
        in none of these make one group, whose word is "run".
    """
    for unit, keys in [("world", list(worlds)), *((unit, [key]) for key, unit in REPLICATES.items())]:
        groups = defaultdict(list)
        for index, each in enumerate(labels):
            groups[tuple(each.get(key) for key in keys)].append(index)
        if len(groups) > 1:
            return unit, list(groups.values())
    return "run", [list(range(len(labels)))]
