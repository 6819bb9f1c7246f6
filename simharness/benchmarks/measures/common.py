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
    """Return `work(*arguments)`, and append the milliseconds that `work` took to `samples`."""
    began = time.perf_counter()
    result = work(*arguments)
    samples.append(1e3 * (time.perf_counter() - began))
    return result


def medians(prefix: str, samples: dict[str, list[float]]) -> dict[str, float]:
    """Return the median and the interquartile range of each series of `samples`, in milliseconds.

    The metrics' names begin with `prefix`, as in `camera/ours_ms` and `camera/ours_iqr_ms`.
    """
    metrics: dict[str, float] = {}
    for name, values in samples.items():
        low, middle, high = np.percentile(values, [25, 50, 75])
        metrics |= {f"{prefix}/{name}_ms": middle, f"{prefix}/{name}_iqr_ms": high - low}
    return metrics


def world_of(config: RunConfig) -> World:
    """Open the world that `config` names. Raises InputError if it names a recording."""
    source = open_source(config)
    if not isinstance(source, World):
        raise InputError("this measurement needs a world, and a recording has none")
    return source


def survey_scans(config: RunConfig, world: World) -> Iterator[Scan]:
    """Fly the survey of a `world`, and yield the scans that a mapper would get in a run with this `config`.

    Raises:
        InputError: If the start is within the clearance of an obstacle.
    """
    if world.field.distance(world.start)[0] < config.limits.clearance:
        raise InputError(f"{world.name}: the start is blocked, so there is no survey to measure")
    experiment = build_experiment(config, world)
    with experiment.new_pilot() as pilot:
        yield from (frame.scan for frame in survey_frames(experiment, pilot))


def update_map(mapper: Mapper, scan: Scan) -> None:
    """Add a `scan` to a `mapper` and ask for a distance, so that any work it deferred is timed too."""
    mapper.integrate(scan)
    mapper.distance(scan.origin[None])


def aligned(config: RunConfig, world: World, scans: Iterable[Scan]) -> list[Scan]:
    """Return the `scans` of a `world` as a mapper would get them under the `task.alignment` of `config`."""
    if not config.task.alignment:
        return list(scans)
    pose = alignment_pose(config.task.alignment, world.bounds.mean(axis=0))
    return [replace(scan, pose=pose @ scan.pose) for scan in scans]
