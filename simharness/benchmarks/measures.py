"""The side-by-side measurements that a suite can name, and what they share.

Each is a function of a run's config, with keyword options, that returns a `Measurement`.
"""

import inspect
import pkgutil
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simharness.core.arrays import as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import Scan
from simharness.launch.job import build_experiment, open_source
from simharness.launch.methods import check_type
from simharness.launch.schema import RunConfig
from simharness.mappers import Mapper
from simharness.results.panels import Panels
from simharness.results.paths2d import Example
from simharness.tasks.survey import survey_frames
from simharness.worlds.world import World

Result = TypeVar("Result")

MEASURES = {
    "search2d": "search2d:compare",
    "paper2d": "paper2d:compare",
    "camera": "speed:camera",
    "stepping": "stepping:environment",
    "update": "speed:update",
    "training": "training:compare",
    "interpolation": "interpolation:compare",
    "network": "network:gain",
    "search": "search3d:compare",
    "latency": "latency:calls",
    "bridge": "bridge:overhead",
    "command": "speed:command",
    "larger_world": "growth:larger_world",
    "longer_flight": "growth:longer_flight",
    "larger_bounds": "growth:larger_bounds",
    "more_pieces": "growth:more_pieces",
    "retiming": "retiming:time_given_away",
}


class Measurement(NamedTuple):
    metrics: dict[str, float]
    samples: dict[str, list[float]]
    """Single timings in milliseconds, by contestant."""
    status: str = "success"
    message: str = ""
    example: Example | None = None
    """A problem and its paths, for a figure."""
    panels: Panels | None = None
    """Images, for a row of a figure."""


def function(name: str) -> Callable[..., Measurement]:
    if name not in MEASURES:
        raise unknown_name("measure", name, MEASURES)
    return pkgutil.resolve_name(f"simharness.benchmarks.{MEASURES[name]}")


def options(name: str | None) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function(name)).parameters if name else {}
    return {
        key: parameter for key, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY
    }


def checked(name: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """All options of a measurement. Those that are numbers are sizes, and must be positive."""
    known = options(name)
    for key, value in given.items():
        if not known:
            raise InputError(f"measure.{key}: this part takes no such options")
        if key not in known:
            raise unknown_name("option", f"measure.{key}", (f"measure.{option}" for option in known))
        check_type(f"measure.{key}", value, known[key].annotation)
        if type(value) in (int, float):
            as_positive(value, f"measure.{key}")
    return {key: given.get(key, parameter.default) for key, parameter in known.items()}


def timed(samples: list[float], work: Callable[..., Result], *arguments: Any) -> Result:
    """Call `work`, and append the milliseconds that it took."""
    began = time.perf_counter()
    result = work(*arguments)
    samples.append(1e3 * (time.perf_counter() - began))
    return result


def medians(prefix: str, samples: dict[str, list[float]]) -> dict[str, float]:
    """Each contestant's median and interquartile range."""
    metrics: dict[str, float] = {}
    for name, values in samples.items():
        low, middle, high = np.percentile(values, [25, 50, 75])
        metrics |= {f"{prefix}/{name}_ms": middle, f"{prefix}/{name}_iqr_ms": high - low}
    return metrics


def world_of(config: RunConfig) -> World:
    source = open_source(config)
    if not isinstance(source, World):
        raise InputError("this measurement needs a world, and a recording has none")
    return source


def survey_scans(config: RunConfig, world: World) -> Iterator[Scan]:
    """The frames that a mapper would get in a run with this config."""
    if world.field.distance(world.start)[0] < config.limits.clearance:
        raise InputError(f"{world.name}: the start is blocked, so there is no survey to measure")
    experiment = build_experiment(config, world)
    with experiment.new_pilot() as pilot:
        yield from (frame.scan for frame in survey_frames(experiment, pilot))


def update_map(mapper: Mapper, scan: Scan) -> None:
    """Add a frame and ask for a distance, so that deferred work counts."""
    mapper.integrate(scan)
    mapper.distance(scan.origin[None])
