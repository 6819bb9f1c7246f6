"""What it costs to run a navigator as a process."""

import sys
from collections import defaultdict
from contextlib import closing

from simharness.benchmarks.measures import Measurement, medians, timed, world_of
from simharness.bridge.process import ProcessNavigator
from simharness.core.airframe import CONTROL_HZ
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.tasks.method_under_test import facts_of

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


def overhead(config: RunConfig, *, frames: int = 1000) -> Measurement:
    """Round trips to a child that reads each message and does nothing. `cycle` is a frame and its states."""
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
