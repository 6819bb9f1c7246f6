"""What the measurements share: timing a call, summarising the times, and the frames that mappers get."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.launch.job import build_experiment, open_source
from simharness.launch.schema import RunConfig
from simharness.mappers import Mapper
from simharness.mappers.realigned import alignment_pose
from simharness.tasks.survey import survey_frames
from simharness.worlds.world import World

Result = TypeVar("Result")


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


def aligned(config: RunConfig, world: World, scans: Iterable[Scan]) -> list[Scan]:
    """As a mapper would get them under the config's `task.alignment`."""
    if not config.task.alignment:
        return list(scans)
    pose = alignment_pose(config.task.alignment, world.bounds.mean(axis=0))
    return [replace(scan, pose=pose @ scan.pose) for scan in scans]
