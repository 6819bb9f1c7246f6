"""Planners that misbehave."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

from simharness import navigation, planners


@planners.register("faulty")
class Faulty:
    def __init__(self, fault: str = "raise"):
        self.fault = fault

    def plan(self, field, start, goal, clearance):
        if self.fault == "raise":
            raise ZeroDivisionError("<b>by design</b>")
        if self.fault == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "exit":
            sys.exit(0)
        if self.fault == "terminated_once" and not Path("terminated").exists():
            Path("terminated").touch()
            os.kill(os.getpid(), signal.SIGTERM)
        if self.fault == "interrupt":
            raise KeyboardInterrupt
        if self.fault == "stall_once" and not Path("stalled").exists():
            Path("stalled").write_text(str(os.getpid()))
            time.sleep(600)
        return {"straight": [start, goal], "lost": [start, start * np.nan, goal]}.get(self.fault)


@planners.register("unbounded")
class Unbounded:
    """Its message tells what it was given."""

    def __init__(self, budget: float = float("inf"), prior: float = float("nan")):
        self.options = budget, prior

    def plan(self, field, start, goal, clearance):
        raise RuntimeError(f"given {self.options}")


@navigation.register("heedless")
class Heedless:
    """Speeds up along X, whatever it sees."""

    def set_goal(self, goal):
        self.start = None

    def observe(self, scan, t):
        pass

    def update(self, t, position, velocity, yaw):
        self.start = position.copy() if self.start is None else self.start
        return navigation.Setpoint(self.start + np.array([t**2, 0, 0]), [2 * t, 0, 0], [2, 0, 0], 0.0)


@navigation.register("drawing")
class Drawing:
    def __init__(self, log, gain: float = 2.0):
        self.log, self.gain = log, gain

    def set_goal(self, goal):
        pass

    def observe(self, scan, t):
        pass

    def update(self, t, position, velocity, yaw):
        self.log.value("twice the time", self.gain * t)
        self.log.value("never", float("nan"))
        self.log.line("wish", [position, [3, 4 - t, 1.5]])
        self.log.points("dots", [[2 + n / 4, 5, 1.5] for n in range(9 * (t < 1))])
        return navigation.Setpoint([1.5, 4, 1.5], [0, 0, 0], [0, 0, 0], 0)
