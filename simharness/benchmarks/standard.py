"""The standard benchmark's frozen protocol, and the scorecards of a suite that flew its courses.

For each flight, the protocol holds the hashes of its settings and its world, and the length of its shortest
path. It also holds the result of one scripted flight, which shows a change in the physics, the sensor or the
random numbers.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from simharness.benchmarks.jobs import Job
from simharness.core.airframe import CONTROL_HZ
from simharness.launch import methods
from simharness.launch.identity import experiment_settings
from simharness.launch.overrides import key_of
from simharness.launch.schema import CourseConfig, RunConfig
from simharness.navigation.check import ARRIVAL_M
from simharness.results.folder import FORMAT, RETRY_FLAGS, Run, write_text
from simharness.results.scorecard import (
    SCORECARD,
    Flight,
    Scorecard,
    content_hash,
    read_protocol,
    write_scorecard,
)
from simharness.results.suite import NOT_RUN, SuiteResults
from simharness.sim.config import Disturbances, SensorConfig
from simharness.sim.pilot import Pilot
from simharness.sim.presets import under
from simharness.sim.vehicle import URDF
from simharness.worlds.courses import Course
from simharness.worlds.difficulty import shortest_length
from simharness.worlds.generators import NAMES

VERSION = 1
METHOD_KEYS = "navigator", "mapper", "planner", "optimizer", "unknown", "imports", "threads"
"""The settings that belong to the method under test. All others are fixed by the protocol."""
PRIOR_MAPS = "truth", "saved", "mesh"  # mappers that know the world beforehand
AT_REST_MPS = 1.0  # giving up at a higher speed would be a way to dodge a collision
PROBE_TOLERANCE = 1e-4


def write_protocol(path: Path, jobs: list[Job]) -> None:
    """Freeze the flights of these `jobs` as a protocol, in the JSON file at `path`.

    It takes minutes, since every world is generated and searched.
    """
    flights = []
    for config in (job.config for job in jobs if is_a_course(job.config)):
        world = config.env.course.world()
        entry = {
            "settings": _flight_hash(config),
            "world": world.digest,
            "shortest_m": round(shortest_length(world, config.vehicle.radius), 2),
        }
        flights.append(f"{json.dumps(world.name)}: {json.dumps(entry)}")
    head = json.dumps({"format": FORMAT, "version": VERSION, "simulator": probe()}).removesuffix("}")
    write_text(path, head + ', "flights": {\n' + ",\n".join(flights) + "\n}}\n")


def probe() -> list[float]:
    """Fly a scripted second in field conditions, to fingerprint the simulator.

    Returns:
        Eight numbers: the true and the estimated final positions in metres, then the mean depth of the last
        image as a share of the sensor's range, and the share of its pixels that have no data.
    """
    sensor, disturbances = under("field", SensorConfig(), Disturbances())
    world = Course("moving", 5, 0).world()
    with Pilot(world, sensor, disturbances=disturbances, physics="pybullet") as pilot:
        position, yaw = np.add(world.start, [1, 0.5, 0.2]), 0.3
        setpoint = [*position, *np.zeros(9), yaw, 0]  # at rest
        pilot.fly(np.tile(setpoint, (CONTROL_HZ, 1)))
        image = pilot.sense().image
        shown = image[np.isfinite(image)].mean(dtype=float) / sensor.max_range, np.isnan(image).mean()
        return np.round([*pilot.position, *pilot.estimated_position, *shown], 6).tolist()


def write_scorecards(suite: SuiteResults, jobs: list[Job], label: str | None) -> list[Path]:
    """Score each method that flew any course.

    Args:
        suite: The finished runs, in the order of `jobs`.
        jobs: What was asked of each run.
        label: The name of the method, or None to make one from its stages.

    Returns:
        The files written: scorecard.json, or one for each of several methods in scorecards/.
    """
    by_method = defaultdict(list)
    for job, entry in zip(jobs, suite.entries, strict=True):
        if is_a_course(job.config) and not job.measure:
            by_method[content_hash(_options(job.config))].append((job, entry.run))
    if not by_method:
        return []
    protocol, paths = read_protocol(), []
    is_unchanged = np.allclose(probe(), protocol["simulator"], rtol=0, atol=PROBE_TOLERANCE)
    are_several = len(by_method) > 1
    for digest, flown in by_method.items():
        name = _name(flown[0][0], label, are_several)
        card = _scorecard(name, flown, protocol, suite.overrides, is_unchanged)
        stem = re.sub(r"[^A-Za-z0-9.]+", "_", name).strip("._")[:60]
        path = suite.folder / (f"scorecards/{stem}-{digest[:6]}.json" if are_several else SCORECARD)
        write_scorecard(path, card)
        paths.append(path)
    return paths


def least_time(length: float, v_max: float, a_max: float) -> float:
    """Return the least seconds from rest to rest over `length` m, within `v_max` m/s and `a_max` m/s²."""
    if length > v_max**2 / a_max:  # long enough to reach the speed limit
        return length / v_max + v_max / a_max
    return 2 * math.sqrt(length / a_max)


def _scorecard(
    name: str,
    flown: list[tuple[Job, Run]],
    protocol: dict[str, Any],
    overrides: list[str],
    is_unchanged: bool,
) -> Scorecard:
    """Build one method's scorecard. With any deviation, its benchmark's hash is not the protocol's."""
    flights = [_flight(job.config, run, protocol["flights"]) for job, run in flown]
    deviations = _deviations(flown, protocol["flights"], overrides)
    if not is_unchanged:
        deviations.append("the simulator or a library has changed, since a fixed flight ends elsewhere")
    digest = content_hash(protocol)
    if deviations:
        digest = content_hash([digest, deviations, sorted(flight.hash for flight in flights)])
    benchmark = {"name": "standard", "version": protocol["version"], "hash": digest}
    provenances = [run.provenance for _, run in flown if run.provenance]
    method = _method(name, flown[0][0].config, provenances)
    return Scorecard(method, benchmark, deviations, _machine(provenances), flights)


def _method(name: str, config: RunConfig, provenances: list[dict[str, Any]]) -> dict[str, Any]:
    """Describe a method by its name, its options, and the hashes of the user's files and of our source."""
    inputs = [item for each in provenances for item in each.get("inputs", {}).items()]
    # The simulator reads these, and a run lists them only if its process had not yet cached them.
    ours = *(f"envs/{name}.yaml" for name in NAMES), f"assets/{URDF.name}"
    files = sorted({(Path(file).name, digest) for file, digest in inputs if not file.endswith(ours)})
    source = content_hash([sorted(digest for _, digest in files), _distinct(provenances, "algorithms")])
    return {"name": name, "options": _options(config), "source_hash": source, "files": dict(files)}


def _machine(provenances: list[dict[str, Any]]) -> dict[str, Any]:
    """Describe the software and the computer. A fact that differs between the runs is a list."""
    machine = {}
    for fact in ("version", "commit", "python", "platform", "cpu", "cores", "packages"):
        if values := _distinct(provenances, fact):
            machine[fact] = values if len(values) > 1 else values[0]
    return machine


def _flight(config: RunConfig, run: Run, frozen: dict[str, Any]) -> Flight:
    """Score one flight. Its shortest path is the protocol's, unless its settings or its world differ."""
    course, digest = config.env.course, _flight_hash(config)
    known = frozen.get(course.name, {})
    is_frozen = known.get("settings") == digest and run.provenance.get("world") in (None, known["world"])
    length = known["shortest_m"] if is_frozen else shortest_length(course.world(), config.vehicle.radius)
    bound = least_time(length - ARRIVAL_M, config.limits.v_max, config.limits.a_max)
    arrival = run.metrics.get("flight/arrival_s") if run.status == "success" else None
    return Flight(
        **course._asdict(),
        hash=digest,
        status=run.status,
        safe=_is_safe(run),
        lower_bound_s=round(bound, 3),
        arrival_s=None if arrival is None else round(arrival, 3),
        cause=run.cause,
        failed_at_s=None if run.failed_at_s is None else round(run.failed_at_s, 3),
    )


def _is_safe(run: Run) -> bool:
    """Return whether a flight arrived, ran out of time, or gave up at rest.

    A run that hung has the status `timeout` too, but it leaves no flight and does not count as safe.
    """
    if run.status in ("no_path", "goal_blocked"):
        return len(run.flight) < 2 or math.dist(*run.flight[-2:, 1:4]) * CONTROL_HZ < AT_REST_MPS
    return run.status == "success" or (run.status == "timeout" and "flight/duration_s" in run.metrics)


def _deviations(flown: list[tuple[Job, Run]], frozen: dict[str, Any], overrides: list[str]) -> list[str]:
    """Describe each way in which these runs are not whole tracks of the protocol."""
    names = [job.config.env.course.name for job, _ in flown]
    tracks = {job.config.env.track for job, _ in flown}
    scored = [
        (job, run, frozen[name]) for name, (job, run) in zip(names, flown, strict=True) if name in frozen
    ]
    missing = [name for name in frozen if name.partition("-")[0] in tracks and name not in names]
    allowed = *METHOD_KEYS, "figures"
    suspects = [item for item in overrides if re.split(r"[./]", key_of(item))[0] not in allowed]
    other_settings = f"with other settings ({' '.join(suspects)})" if suspects else "with other settings"
    counts = {
        "not among the scored courses": len(flown) - len(scored),
        "missing from the tracks entered": len(missing) if scored else 0,
        "flown twice": len(names) - len(set(names)),
        other_settings: sum(_flight_hash(job.config) != known["settings"] for job, _, known in scored),
        "in a changed world, from another generator or library": sum(
            run.provenance.get("world") not in (None, known["world"]) for _, run, known in scored
        ),
        "not finished": sum(
            run.status in (NOT_RUN, "interrupted") or any(map(run.provenance.get, RETRY_FLAGS))
            for _, run in flown
        ),
    }
    found = [f"{count} flight{'s' * (count > 1)} {what}" for what, count in counts.items() if count]
    if (mapper := _options(flown[0][0].config).get("mapper", {}).get("name")) in PRIOR_MAPS:
        found.append(f"mapper={mapper} knows the world beforehand")
    if len(_distinct((run.provenance for _, run in flown), "algorithms")) > 1:
        found.append("the source of simharness changed between flights")
    return found


def is_a_course(config: RunConfig) -> bool:
    """Return whether the run with this `config` is a navigator's flight through a course of the benchmark."""
    return isinstance(config.env, CourseConfig) and config.task.name == "navigate"


def _options(config: RunConfig) -> dict[str, Any]:
    """Return the settings of the method under test, without the stages that it does not use."""
    unused = methods.unused(config.task.name, config.navigator)
    return {key: value for key, value in asdict(config).items() if key in METHOD_KEYS and key not in unused}


def _flight_hash(config: RunConfig) -> str:
    """Hash the settings that the protocol fixes."""
    ignored = *METHOD_KEYS, "record"
    return content_hash(
        {key: value for key, value in experiment_settings(config).items() if key not in ignored}
    )


def _name(job: Job, label: str | None, is_one_of_several: bool) -> str:
    """Name a method for its scorecard, as in `primitives` or `replanning + oren + bubblestar`."""
    if label and not is_one_of_several:
        return label
    stages = Run(Path(), asdict(job.config), "").methods
    words = [job.labels.get("navigator", stages["navigator"])]
    words += [stages[kind] for kind in ("mapper", "planner") if kind in stages]
    varied = [
        f"{key}={value}"
        for key, value in job.labels.items()
        if key.startswith(METHOD_KEYS) and value not in words
    ]
    return " ".join(filter(None, [label, " + ".join(words), *varied]))


def _distinct(provenances: Iterable[dict[str, Any]], key: str) -> list[Any]:
    """List the different values of a key, in order of appearance. They need not be hashable."""
    values = [each[key] for each in provenances if each.get(key) is not None]
    return [value for index, value in enumerate(values) if value not in values[:index]]
