"""How long a caller waits: for a `Navigator`, for a navigator in another process, and for the run command."""

import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from simharness.benchmarks.measures import Measurement
from simharness.benchmarks.measures.common import medians, timed, world_of
from simharness.bridge.process import ProcessNavigator
from simharness.core.airframe import CONTROL_HZ
from simharness.core.errors import InputError
from simharness.core.state import QUATERNION, RATES, VELOCITY, yaw_of
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.navigation import Navigator
from simharness.navigation.plugin import as_row
from simharness.results.folder import read_run, write_config
from simharness.tasks.experiment import Experiment
from simharness.tasks.method_under_test import facts_of
from simharness.tasks.warm_up import warm_mapper, warm_planner

# A navigator process that reads each message and gives the shortest valid answer.
IDLE = """
import struct, sys
answers = {b"FACT": (b"HELO", struct.pack("<I", 1)), b"STAT": (b"SETP", bytes(116))}
space = memoryview(bytearray(1 << 28))
while head := sys.stdin.buffer.read(8):
    kind, size = struct.unpack("<4sI", head)
    sys.stdin.buffer.readinto(space[:size])
    kind, payload = answers.get(kind, (b"DONE", b""))
    sys.stdout.buffer.write(struct.pack("<4sI", kind, len(payload)) + payload)
    sys.stdout.buffer.flush()
"""

TAKE_OFF = b"Surveying"  # the start of the line that the run command prints as it takes off


def latency(config: RunConfig, *, seconds: float = 30.0, background: bool = True) -> Measurement:
    """Measures how long a control loop waits for a `Navigator`, in a flight to the goal that is paced by the
    wall clock. It times each call, while the simulator runs in between. A worker thread that holds the
    interpreter delays the loop before a call as well as during it, so `step` runs from when a step was due
    until its setpoint is in hand. `idle` is the same wait with no navigator.

    Args:
        config: The run whose world, sensor, methods and limits are used.
        seconds: The longest that the flight may last, in seconds.
        background: Whether the navigator maps and plans in a worker thread, or within the calls.

    Raises:
        InputError: For any navigator but `replanning`.
    """
    experiment = build_experiment(config, world_of(config))
    if experiment.make_navigator:
        raise InputError("measure=latency times navigator=replanning only")
    world, limits = experiment.world, experiment.limits
    warm_planner(experiment)
    samples: dict[str, list[float]] = defaultdict(list)
    for _ in range(round(min(seconds / 5, 5) * CONTROL_HZ) + 1):
        due = _sleep_until(time.perf_counter() + 1 / CONTROL_HZ)
        samples["idle"].append(1e3 * (time.perf_counter() - due))
    with Navigator(
        world.bounds,
        warm_mapper(experiment),
        experiment.make_planner(),
        optimizer=experiment.make_optimizer(),
        radius=experiment.vehicle.radius,
        clearance=limits.clearance,
        v_max=limits.v_max,
        a_max=limits.a_max,
        yaw_rate_max=limits.yaw_rate,
        unknown=experiment.unknown,
        background=background,
    ) as navigator:
        navigator.set_goal(world.goal, world.via)
        metrics, status, message = _fly(experiment, navigator, seconds, samples)
    for name, values in samples.items():
        for label, share in (("p50", 50), ("p99", 99), ("max", 100)):
            metrics[f"latency/{name}_{label}_ms"] = float(np.percentile(values, share))
    return Measurement(metrics, dict(samples), status, message)


def _fly(
    experiment: Experiment, navigator: Navigator, seconds: float, samples: dict[str, list[float]]
) -> tuple[dict[str, float], str, str]:
    """Fly in real time, adding each call's time to `samples`. Returns metrics, a status and a message."""
    stride, flown = CONTROL_HZ // experiment.sensor.rate_hz, 0.0
    with experiment.new_pilot() as pilot:
        pilot.sense()  # both load their compiled code
        pilot.fly(np.array([[*pilot.position, *np.zeros(9), pilot.yaw, 0.0]]))
        began = time.perf_counter()
        for step in range(max(round(seconds * CONTROL_HZ), 1)):
            t, state = step / CONTROL_HZ, pilot.env.estimated_state
            scan = pilot.sense().scan if step % stride == 0 else None
            due = _sleep_until(began + t)
            if scan:
                timed(samples["observe"], navigator.observe, scan, t)
            estimate = state[:QUATERNION], state[VELOCITY:RATES], yaw_of(state)
            setpoint = timed(samples["update"], navigator.update, t, *estimate)
            samples["step"].append(1e3 * (time.perf_counter() - due))
            flown += float(np.linalg.norm(pilot.fly(as_row(setpoint)[None])[0] - pilot.position))
            if pilot.collided or navigator.status in ("arrived", "no_path"):
                break
        metrics = {
            "latency/real_time_factor": t / (time.perf_counter() - began),
            "latency/dropped_share": navigator.dropped_frames / len(samples["observe"]),
            "latency/flown_m": flown,
        }
        if pilot.collided:
            return metrics, "collision", "the vehicle hit the world"
    return metrics, "no_path" if navigator.status == "no_path" else "success", navigator.message


def _sleep_until(moment: float) -> float:
    """Sleep until a step is due, and return that moment. If the simulator has made it late, return now."""
    now = time.perf_counter()
    if moment > now:
        time.sleep(moment - now)
    return max(moment, now)


def bridge(config: RunConfig, *, frames: int = 1000) -> Measurement:
    """Measures what it costs to run a navigator as a process. It times round trips to a child that reads each
    message and does nothing. A `cycle` is one frame and the states that follow it until the next.

    Args:
        config: The run whose world and sensor give the messages.
        frames: The number of cycles to time.
    """
    experiment = build_experiment(config, world_of(config))
    samples: dict[str, list[float]] = defaultdict(list)
    with experiment.new_pilot() as pilot:
        facts, state = facts_of(experiment, pilot), pilot.env.estimated_state
        stride, scan = CONTROL_HZ // config.sensor.rate_hz, pilot.sense().scan
    with closing(ProcessNavigator(facts, [sys.executable, "-I", "-c", IDLE])) as process:
        for _ in range(frames):
            timed(samples["frame"], process.observe, scan, 0.0)
            for _ in range(stride):
                timed(
                    samples["state"], process.update, 0.0, state[:3], state[7:10], 0.0, state[3:7], state[10:]
                )
            samples["cycle"].append(samples["frame"][-1] + sum(samples["state"][-stride:]))
    return Measurement(medians("bridge", samples), dict(samples))


def command(config: RunConfig) -> Measurement:
    """Times the whole run command from outside, and records its peak memory. A short run goes first, to
    compile the kernels. Start-up ends when the survey takes off.

    Args:
        config: The run that the command performs, with its figures on.
    """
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
