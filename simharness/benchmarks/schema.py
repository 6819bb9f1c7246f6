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
    """How much worse than the baseline a metric may be: `absolute` plus `relative` times its value."""

    absolute: float = 0.0
    relative: float = 0.0
    higher_is_better: bool = False
    mean: float | None = None
    """The same as `relative`, for the mean over a part's runs, which chance moves less than it does one."""

    def __post_init__(self) -> None:
        if any(math.isnan(value) for value in (self.absolute, self.relative, self.mean or 0)):
            raise InputError("a tolerance cannot be nan: no run could fail it")


@dataclass
class Part(Presentation):
    """One run for each combination of the values in `vary`."""

    set: list[str] = field(default_factory=list)
    """Overrides for all of them, as on the command line of a single run."""
    vary: dict[str, Any] = field(default_factory=dict)
    """A key and its values; or any word and named lists of overrides."""
    spare: dict[str, Any] = field(default_factory=dict)
    """More named lists for the words of `vary`, which run only when the command line names them."""
    shared_map: bool = False
    """Survey each world once, and give that map to every planner, route and seed."""
    measure: str | None = None
    """A side-by-side measurement to take instead of a task. Its options are the keys `measure.*`."""
    tolerances: dict[str, Tolerance] = field(default_factory=dict)
    """For this part, in place of the suite's."""
    parallel: bool = False
    """Its results hold no timings. If all the chosen parts say so, the default launcher is joblib."""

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
    description: str = ""
    timeout_s: float = 1800.0
    """For one run. A longer one is stopped and recorded as a timeout."""
    parts: dict[str, Part] = field(default_factory=dict)
    default_parts: list[str] = field(default_factory=list)
    """Those that run unless the command names others. Empty means all."""
    tolerances: dict[str, Tolerance] = field(default_factory=dict)
    revision: int = 1
    """Raised when runs are added, so that an earlier baseline still judges the runs that it has."""

    def __post_init__(self) -> None:
        as_positive(self.timeout_s, "suite.timeout_s")
        if not self.parts:
            raise InputError("the suite has no parts")

    def tolerances_of(self, part: str) -> dict[str, Tolerance]:
        return self.tolerances | (self.parts[part].tolerances if part in self.parts else {})


@dataclass
class BenchConfig:
    suite: Suite = "???"  # type: ignore[assignment]  # OmegaConf's mark for a value still to come
    logger: LoggerConfig = field(default_factory=LoggerConfig)
    parts: list[str] = field(default_factory=list)
    """Run only these."""
    reuse: list[str] = field(default_factory=list)
    """Other suites' folders. A run that one of them has finished with the same settings is not repeated."""
    baseline: str | None = None
    """Compare with this file, and exit with status 1 on a regression."""
    write_baseline: str | None = None
    write_protocol: str | None = None
    """Fly nothing, and write the hashes that freeze a version of the standard benchmark to this file."""
    label: str | None = None
    """The method's name on its scorecard. By default it is made from the names of its stages."""
    workers: int | None = None
    """Give the launcher this many jobs, which share the runs out. By default each run is a job of its own."""
    job: int = 0
    """Which job a launcher's worker is to run. Set by the command itself."""

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers must be 1 or more, not {self.workers}")

    def chosen_parts(self) -> dict[str, Part]:
        """The parts to run, in the suite's order. Raises InputError for a name that the suite lacks."""
        names = self.parts or self.suite.default_parts or list(self.suite.parts)
        for name in names:
            if name not in self.suite.parts:
                raise unknown_name("part", name, self.suite.parts)
        return {name: part for name, part in self.suite.parts.items() if name in names}


def store_schema() -> None:
    ConfigStore.instance().store("bench_schema", BenchConfig)
