"""The typed config of the bench command, and of a suite file."""

import math
from dataclasses import dataclass, field
from typing import Any

from hydra.core.config_store import ConfigStore

from simharness.core.arrays import as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.launch.schema import LoggerConfig
from simharness.results.suite import REPLICATES, SPEED_LIMIT, Presentation


@dataclass
class Tolerance:
    """How much worse than the baseline the metric of this name may be. A run may be worse by `absolute` plus
    `relative` times the baseline's value.
    """

    absolute: float = 0.0
    """The amount by which a run may be worse, in the metric's unit. A timing's baseline is first scaled to
    this machine.
    """
    relative: float = 0.0
    """The share of the baseline's value by which a run may be worse, on top of `absolute`."""
    higher_is_better: bool = False
    """Which way is worse. If true, a fall is a regression, and otherwise a rise is."""
    mean: float | None = None
    """The share by which the mean over a part's runs may be worse. Chance moves a mean less than it moves one
    run, so this can be tighter than `relative`. It covers the runs that succeeded both now and in the
    baseline, if there are at least two. Left null, the mean is not checked.
    """

    def __post_init__(self) -> None:
        if any(math.isnan(value) for value in (self.absolute, self.relative, self.mean or 0)):
            raise InputError("a tolerance cannot be nan: no run could fail it")


@dataclass
class Part(Presentation):
    """A part of a suite, which has one run for each combination of the values in `vary`."""

    set: list[str] = field(default_factory=list)
    """Overrides for all of the part's runs, written as on the command line of a single run."""
    vary: dict[str, Any] = field(default_factory=dict)
    """What differs between the runs, of which there may be 20,000. Each entry is a key of a run with a list
    of its values, or any word with named lists of overrides. Runs that differ only in `env.layout`,
    `env.route`, `task.alignment` or `seed` are replicates, and are averaged into one row. The other entries
    become the labels of the rows.
    """
    spare: dict[str, Any] = field(default_factory=dict)
    """Further named lists of overrides for the words of `vary`. They run only when the command line names
    them.
    """
    shared_map: bool = False
    """Whether to survey each world once, and give that map to every planner, route and seed. The survey
    passes through the ends of every route that the command flies in that world. Resuming with other routes
    surveys again, and keeps the finished flights.
    """
    measure: str | None = None
    """The name of a side-by-side measurement to take in place of a task. Its options are the keys
    `measure.*`.
    """
    tolerances: dict[str, Tolerance] = field(default_factory=dict)
    """Tolerances for this part, by metric. Each replaces the suite's tolerance for that metric."""
    parallel: bool = False
    """Whether the part's results hold no timings, so that its runs may share a machine. If every chosen part
    says so, the default launcher is joblib.
    """

    def __post_init__(self) -> None:
        for key, variants in self.spare.items():
            if not all(isinstance(named, dict) for named in (variants, self.vary.get(key))):
                raise InputError(f"spare: {key} needs named lists of overrides, both there and in vary")
        if self.frontier and not isinstance(self.vary.get(SPEED_LIMIT), list):
            raise InputError(f"frontier: it needs a list of {SPEED_LIMIT} in vary")
        rows = [key for key in self.vary if key not in REPLICATES]
        named = [item.of for item in self.published] + [item.of | item.over for item in self.compare]
        for key in (key for labels in named for key in labels if key not in rows):
            raise unknown_name("row label", key, rows or ["(this part has one row)"])


@dataclass
class Suite:
    """The content of a suite file."""

    description: str = ""
    """What the suite measures. It heads tables.md and report.html."""
    timeout_s: float = 1800.0
    """The wall-clock time allowed for one run, in seconds. A longer run is stopped and recorded as a
    `timeout`.
    """
    parts: dict[str, Part] = field(default_factory=dict)
    """The parts by name, in the order in which they are shown. There must be at least one."""
    default_parts: list[str] = field(default_factory=list)
    """The parts that run unless the command's `parts` names others. If it is empty, all of them run."""
    tolerances: dict[str, Tolerance] = field(default_factory=dict)
    """How much worse than the baseline each metric may be, by the metric's name. Only these metrics are
    stored in a baseline and checked against it.
    """
    revision: int = 1
    """A number to raise when you add runs. A baseline of an earlier revision then still judges the runs that
    it has, and the new ones are only counted. Otherwise a run that the baseline lacks is a regression.
    """

    def __post_init__(self) -> None:
        as_positive(self.timeout_s, "suite.timeout_s")
        if not self.parts:
            raise InputError("the suite has no parts")

    def tolerances_of(self, part: str) -> dict[str, Tolerance]:
        """Return the tolerances of a `part` by metric: the suite's, overridden by the part's own."""
        return self.tolerances | (self.parts[part].tolerances if part in self.parts else {})


@dataclass
class BenchConfig:
    """The keys of the bench command itself. Any other key on its command line goes to the runs."""

    suite: Suite = "???"  # type: ignore[assignment]  # OmegaConf's mark for a value still to come
    """The suite. `suite=` chooses a bundled one by name, or takes the path of a YAML file of your own."""
    logger: LoggerConfig = field(default_factory=LoggerConfig)
    """Where results go besides the suite's folder. `logger=` chooses `local` or `wandb`. W&B gets each run,
    and a further run with the summary. Their group is by default the name of the suite's folder.
    """
    parts: list[str] = field(default_factory=list)
    """The names of the parts to run. If it is empty, the suite's `default_parts` run, or else all of them."""
    reuse: list[str] = field(default_factory=list)
    """The folders of other suites. A run that one of them has finished with the same settings is not
    repeated.
    """
    baseline: str | None = None
    """A baseline file to compare the results with. If a run stops succeeding or a metric passes its
    tolerance, the command names it in regressions.md and exits with status 1.
    """
    write_baseline: str | None = None
    """A file in which to record these results as a baseline."""
    write_protocol: str | None = None
    """A file in which to write the hashes that freeze a version of the standard benchmark. None of the
    suite's runs is then flown.
    """
    label: str | None = None
    """The method's name on its scorecard. By default the name is made from those of its stages. If several
    methods are flown, the label goes in front of each such name.
    """
    workers: int | None = None
    """The number of jobs to give the launcher, which share the runs out among themselves. By default each run
    is a job of its own, but where `parallel` makes joblib the launcher there is one job for each usable core.
    """
    job: int = 0
    """The index of the job that a launcher's worker is to run. The command sets it itself."""

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers must be 1 or more, not {self.workers}")

    def chosen_parts(self) -> dict[str, Part]:
        """Return the parts to run, in the suite's order. Raises InputError for an unknown name."""
        names = self.parts or self.suite.default_parts or list(self.suite.parts)
        for name in names:
            if name not in self.suite.parts:
                raise unknown_name("part", name, self.suite.parts)
        return {name: part for name, part in self.suite.parts.items() if name in names}


def store_schema() -> None:
    """Register `BenchConfig` with Hydra, under the name `bench_schema`."""
    ConfigStore.instance().store("bench_schema", BenchConfig)
