"""Our camera and mappers taking turns with their peers on the same input; and the whole command."""

import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from simharness import mappers
from simharness.benchmarks.bullet_camera import BulletCamera
from simharness.benchmarks.frames import aligned, flight_scans, hits_only
from simharness.benchmarks.measures import Measurement, medians, survey_scans, timed, update_map, world_of
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.mappers.liboctomap import LibOctomap
from simharness.results.folder import read_run, write_config
from simharness.sim.depth_camera import DepthCamera

AGREEMENT_M = 0.005
# The allocator tidies up what was freed at the next large request. After the library that takes 2 ms, which
# would fall to whoever came next.
TIDYING_BYTES = 100_000
TAKE_OFF = b"Surveying"  # how the line of progress begins


def camera(config: RunConfig, *, frames: int = 60) -> Measurement:
    """The depth camera against PyBullet's, from the first poses of the survey."""
    if config.sensor.kind != "depth":
        raise InputError("the camera measurement needs a depth sensor")
    world = world_of(config)
    poses = [scan.pose for scan in islice(survey_scans(config, world), frames)]
    samples: dict[str, list[float]] = {"ours": [], "pybullet": []}
    ours, agreement = DepthCamera(world.vertices, world.faces, config.sensor), []
    with BulletCamera(world.vertices, world.faces, config.sensor) as theirs:
        ours.render(poses[0]), theirs.render(poses[0])
        for pose in poses:
            image = np.minimum(timed(samples["ours"], ours.render, pose), config.sensor.max_range)
            buffer = timed(samples["pybullet"], theirs.render, pose)
            agreement.append(np.mean(np.abs(image - theirs.depth(buffer)) < AGREEMENT_M))
    metrics = medians("camera", samples)
    metrics["camera/speedup"] = metrics["camera/pybullet_ms"] / metrics["camera/ours_ms"]
    return Measurement(metrics | {"camera/pixels_agreeing": float(np.mean(agreement))}, samples)


def update(config: RunConfig, *, frames: int = 300, flight: bool = False, misses: bool = True) -> Measurement:
    """The config's mapper, `octomap` and `nearest`, with distances, against the library's insertion alone.

    The frames are the survey's first, or the `flight`'s. Without `misses`, all get the hits alone.
    """
    world = world_of(config)
    makers = {name: partial(mappers.create, name) for name in ("octomap", "nearest")}
    makers[config.mapper["name"]] = partial(build_experiment(config, world).make_mapper)

    def contestants() -> dict[str, Callable[[Scan], object]]:
        return {name: partial(update_map, make()) for name, make in makers.items()} | {
            "library": LibOctomap().insert
        }

    scans = aligned(config, world, islice((flight_scans if flight else survey_scans)(config, world), frames))
    scans = scans if misses else [hits_only(scan) for scan in scans]
    for throwaway in contestants().values():
        for scan in scans[:5]:
            throwaway(replace(scan))
    samples: dict[str, list[float]] = defaultdict(list)
    updates = contestants()
    for scan in scans:
        for name, work in updates.items():
            timed(samples[name], work, replace(scan))  # a copy, or the first would back-project for all
            bytearray(TIDYING_BYTES)
    metrics = medians("update", samples) | {"update/frames": len(scans)}
    for name in makers:
        metrics[f"update/{name}_speedup"] = sum(samples["library"]) / sum(samples[name])
    metrics |= {f"update/{name}_hz": 1e3 * len(times) / sum(times) for name, times in samples.items()}
    return Measurement(metrics, dict(samples))


def command(config: RunConfig) -> Measurement:
    """The run command with this config, after a short run that compiles. Start-up ends at take-off."""
    brief = replace(config, task=replace(config.task, survey_s=1.0), unknown="free")
    with tempfile.TemporaryDirectory() as scratch:
        _time_command(brief, Path(scratch, "compile"))
        metrics = _time_command(config, Path(scratch, "timed"))
        run = read_run(Path(scratch, "timed", "run"))
    return Measurement(metrics, {}, run.status, run.message)


def _time_command(config: RunConfig, folder: Path) -> dict[str, float]:
    write_config(folder, asdict(config) | {"figures": True})
    arguments = ["--config-path", str(folder), f"hydra.run.dir={folder / 'run'}", "logger.name=local"]
    metrics, began = {}, time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-u", "-m", "simharness.run", *arguments], stdout=subprocess.PIPE
    ) as child:
        for line in child.stdout or ():
            if line.startswith(TAKE_OFF):
                metrics["command/start_up_s"] = time.perf_counter() - began
        usage = os.wait4(child.pid, 0)[2]
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return metrics | {
        "command/total_s": time.perf_counter() - began,
        "command/peak_memory_mb": peak_bytes / 1e6,
    }
