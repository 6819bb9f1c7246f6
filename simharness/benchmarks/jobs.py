"""Expanding a suite and the command line into jobs, each with a checked config and a folder."""

import hashlib
import itertools
import json
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from simharness.benchmarks import measures
from simharness.benchmarks.schema import BenchConfig, Part
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.launch.identity import experiment_settings
from simharness.launch.inputs import has_changed
from simharness.launch.messages import config_errors
from simharness.launch.overrides import forgiving, key_of, values_of
from simharness.launch.released import without_newer
from simharness.launch.schema import RunConfig, WorldConfig
from simharness.results.folder import FORMAT, is_final, is_finished, read_json, read_run, write_json
from simharness.results.suite import MANIFEST, Labels, Presentation

MAX_JOBS = 20_000
MAPS, OTHER_MAPS = "maps", "shared_maps"  # the part that lists shared maps; and if a suite has its own

Axis = dict[str, list[str]]
"""The values of one varied key: each label, and the overrides that it stands for."""


@dataclass
class Job:
    """One run of a suite: a task, a measurement, or the survey that makes a shared map."""

    part: str
    """The name of the part that lists it."""
    labels: Labels
    """Its value of each key that the part varies."""
    config: RunConfig
    measure: str | None = None
    """The name of its measurement, or None for a task."""
    options: dict[str, Any] = field(default_factory=dict)
    """All the options of its measurement."""
    map_job: "Job | None" = None
    """The job that makes the shared map which this one uses, if it uses one."""
    folder: Path = Path()
    """Its run folder, which `assign_folders` sets."""
    routes: tuple[int, ...] = ()
    """For a shared map, the other routes that it is surveyed for."""
    is_awaited: bool = False
    """Whether it makes a shared map on which flights are still to be flown."""
    inputs: dict[str, str] = field(default_factory=dict)
    """The hashes of the user's files that are known before it runs."""

    @property
    def full_config(self) -> RunConfig:
        """The config to run: `config` with the `routes` added to its survey.

        The digest leaves those routes out, so that the shared map of a released suite is still found.
        """
        if not self.routes:
            return self.config
        routes = sorted({*self.config.env.survey_routes, *self.routes})
        return replace(self.config, env=replace(self.config.env, survey_routes=routes))

    @property
    def digest(self) -> str:
        """A hash of all that can change the result.

        The folder's name ends with it, so runs with different settings never share a folder.
        """
        defaults = {key: option.default for key, option in measures.options(self.measure).items()}
        options = without_newer(f"measure/{self.measure}", self.options, defaults)
        content = [experiment_settings(self.config), self.measure, options, self.map_job is not None]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:10]


def expand(bench: BenchConfig, overrides: list[str], compose: Callable[[list[str]], RunConfig]) -> list[Job]:
    """List the jobs of a suite's chosen parts.

    Args:
        bench: The config of the bench command.
        overrides: The command line's settings for the runs.
        compose: Turns the overrides of one run into its checked config.

    Returns:
        The jobs, still without folders. The extra ones that build shared maps come first.

    Raises:
        InputError: If an override or a part is invalid, or a part has more than `MAX_JOBS` runs.
    """
    parts = bench.chosen_parts()
    variants = {key for part in parts.values() for key, axis in part.vary.items() if isinstance(axis, dict)}
    options = {f"measure.{key}" for part in parts.values() for key in measures.options(part.measure)}
    for key in map(key_of, overrides):
        if key.startswith("measure.") and key not in options:
            raise unknown_name("option", key, options or ["(this suite measures nothing side by side)"])
    jobs: list[Job] = []
    for name, part in parts.items():
        own = {*part.vary, *(f"measure.{key}" for key in measures.options(part.measure))}
        applicable = [item for item in overrides if key_of(item) not in (variants | options) - own]
        jobs += [_job(name, part, *settings, compose) for settings in _combinations(part, applicable)]
    maps = _merged_maps(jobs)
    listed = {(job.digest, ()) for job in jobs}
    heading = OTHER_MAPS if MAPS in bench.suite.parts else MAPS
    return [replace(job, part=heading) for job in maps if (job.digest, job.routes) not in listed] + jobs


def _merged_maps(jobs: list[Job]) -> list[Job]:
    """Make the jobs share one job for each map, whose survey serves every route flown on it. Return those."""
    maps: dict[str, Job] = {}
    for job in jobs:
        if job.map_job:
            job.map_job = shared = maps.setdefault(job.map_job.digest, job.map_job)
            flown = job.config.env.route, *range(job.options.get("routes", 0))
            shared.routes = tuple(sorted({*shared.routes, *flown} - {0}))
    return list(maps.values())


def _combinations(part: Part, overrides: list[str]) -> Iterator[tuple[Labels, list[str]]]:
    """Yield the labels and the overrides of each run of a part.

    An override of a varied key replaces that key's values. Any other with several values becomes a new axis.
    """
    axes = {key: _axis(key, values) for key, values in part.vary.items()}
    fixed = []
    for override in overrides:
        key, prefix = key_of(override), override.partition("=")[0]
        with config_errors():
            values = values_of(forgiving(override, sweep=True))
        if isinstance(part.vary.get(key), dict):
            known = axes[key] | (_axis(key, part.spare[key]) if part.spare.get(key) else {})
            axes[key] = {name: _variant(key, name, known) for name in map(_unquoted, values)}
        elif key in axes or (len(values) > 1 and (not part.measure or key.startswith("measure."))):
            axes[key] = {_unquoted(value): [f"{prefix}={value}"] for value in values}
        elif len(values) == 1:
            fixed.append(override)
    combinations = list(itertools.islice(itertools.product(*axes.values()), MAX_JOBS + 1))
    if len(combinations) > MAX_JOBS:
        raise InputError(f"a part of a suite is limited to {MAX_JOBS:,} runs")
    for chosen in combinations:
        labels = dict(zip(axes, chosen, strict=True))
        settings = [*part.set, *(item for key, name in labels.items() for item in axes[key][name]), *fixed]
        yield labels, list({key_of(item): item for item in settings}.values())  # the last of each key


def _axis(key: str, values: Any) -> Axis:
    if not values or not isinstance(values, list | dict):
        raise InputError(f"vary: {key} needs a list of values, not {values!r}")
    if isinstance(values, dict):
        if not all(isinstance(items, list) for items in values.values()):
            raise InputError(f"vary: each variant of {key} must be a list of overrides")
        return {str(name): [str(item) for item in items] for name, items in values.items()}
    texts = [value if isinstance(value, str) else _literal(value) for value in values]
    return {text: [f"{key}={text}"] for text in texts}


def _literal(value: Any) -> str:
    """Write a value in Hydra's grammar, which is JSON's except for inf and nan."""
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def _variant(key: str, name: str, axis: Axis) -> list[str]:
    """Return the overrides that a variant's name stands for.

    If the key is one of a run's config, a name that the suite lacks is taken as a value of that key, such as
    a plug-in's name.
    """
    if name not in axis and key not in {entry.name for entry in fields(RunConfig)}:
        raise unknown_name(key, name, axis)
    return axis.get(name, [f"{key}={name}"])


def _unquoted(value: str) -> str:
    return value.strip("'\"")


def _job(name: str, part: Part, labels: Labels, settings: list[str], compose: Callable) -> Job:
    own = [item for item in settings if key_of(item).startswith("measure.")]
    with config_errors():
        parsed = OverridesParser.create().parse_overrides([forgiving(item) for item in own])
    options = {item.key_or_group.removeprefix("measure."): item.value() for item in parsed}
    config = compose([item for item in settings if item not in own])
    plain = replace(config, navigator={}, optimizer={}, controller={}, explorer={})  # for a survey at most
    job = Job(
        name, labels, plain if part.measure else config, part.measure, measures.checked(part.measure, options)
    )
    if part.shared_map and config.mapper["name"] not in ("truth", "saved"):
        if not isinstance(config.env, WorldConfig):
            raise InputError(f"shared_map: env={config.env.name} has no routes to share a survey between")
        task = replace(config.task, name="map", alignment=0, keep_map=True)
        survey = {"task": task, "env": replace(config.env, route=0)}
        later = r"planner|navigator|optimizer|controller|explorer|seed|env.route|task.alignment"
        shown = {key: value for key, value in labels.items() if not re.match(later, key)}
        job.map_job = Job(MAPS, shown, replace(plain, **survey, seed=0, unknown="blocked"))
    return job


def assign_folders(jobs: list[Job], folder: Path, reuse: list[str]) -> None:
    """Give each job the folder that already has its digest, or else a new one.

    A shared map must also have been surveyed for the same routes, unless every flight on it is finished. A
    run whose plug-ins or files have since been edited is passed over, and its folder is kept.

    Args:
        jobs: The jobs. Their `folder` is set, and so is that of their `map_job`.
        folder: The suite's folder.
        reuse: The folders of other suites, whose finished runs may be taken.

    Raises:
        InputError: If one of `reuse` is not a suite's folder.
    """
    known: dict[str, list[Path]] = defaultdict(list)
    for other in map(Path, reuse):
        if not (other / MANIFEST).is_file():
            raise InputError(f"reuse: {other} is not a suite's folder: it has no {MANIFEST}")
    elsewhere = [run.resolve() for other in reuse for run in Path(other).glob("runs/*/") if is_final(run)]
    for run in sorted([*folder.glob("runs/*/"), *elsewhere], key=lambda run: not is_finished(run)):
        if not (is_finished(run) and has_changed(read_run(run))):
            known[_digest(run)].append(run)
    awaited = {
        job.map_job.digest for job in jobs if job.map_job and not any(map(is_finished, known[job.digest]))
    }
    chosen: dict[tuple[str, tuple[int, ...]], Path] = {}
    for job in (*jobs, *(job.map_job for job in jobs if job.map_job)):
        digest = job.digest
        if (digest, job.routes) not in chosen:
            fitting = [run for run in known[digest] if _has_same_routes(run, job)]
            fitting += known[digest] if job.routes and digest not in awaited else []
            chosen[digest, job.routes] = fitting[0] if fitting else _new_folder(folder, job)
            known[digest] = [run for run in known[digest] if is_finished(run) or run not in fitting[:1]]
        job.folder = chosen[digest, job.routes]


def _has_same_routes(run: Path, job: Job) -> bool:
    """Whether a folder with the job's digest holds a survey for the same routes, or nothing finished yet."""
    if job.config.task.name != "map" or not is_finished(run):
        return True
    return read_run(run).setting("env.survey_routes", []) == getattr(job.full_config.env, "survey_routes", [])


def _new_folder(folder: Path, job: Job) -> Path:
    words = re.sub(r"[^A-Za-z0-9.]+", "_", " ".join([job.part, *job.labels.values()])).strip("._")[:80]
    names = (f"{words}_{number}" if number > 1 else words for number in itertools.count(1))
    return next(run for name in names if not (run := folder / "runs" / f"{name}-{job.digest}").exists())


def _digest(folder: Path) -> str:
    return folder.name.rpartition("-")[2]


def write_manifest(
    folder: Path, name: str, bench: BenchConfig, overrides: list[str], jobs: list[Job]
) -> None:
    """Write suite.json, from which the suite's results can be read without its suite file.

    Args:
        folder: The suite's folder.
        name: The suite's name.
        bench: The config of the bench command.
        overrides: The command line's settings for the runs.
        jobs: The jobs, with their folders assigned.

    Raises:
        InputError: If the folder holds a suite of another name.
    """
    if (folder / MANIFEST).exists() and (earlier := read_json(folder / MANIFEST).get("name")) != name:
        raise InputError(f"{folder} holds the suite '{earlier}': choose another folder")
    presentations = dict.fromkeys((MAPS, OTHER_MAPS), Presentation("Shared maps")) | bench.suite.parts
    shown = [entry.name for entry in fields(Presentation)]
    used = dict.fromkeys(job.part for job in jobs)
    manifest = {
        "format": FORMAT,
        "name": name,
        "description": bench.suite.description,
        "overrides": overrides,
        "parts": {part: {key: asdict(presentations[part])[key] for key in shown} for part in used},
        "runs": [
            {"part": job.part, "labels": job.labels, "folder": os.path.relpath(job.folder, folder)}
            for job in jobs
        ],
    }
    write_json(folder / MANIFEST, manifest)
