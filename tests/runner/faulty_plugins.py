"""Planners that misbehave."""

import os
import signal
import time
from pathlib import Path

import numpy as np

from simharness import planners


@planners.register("faulty")
class Faulty:
    def __init__(self, fault: str = "raise"):
        self.fault = fault

    def plan(self, field, start, goal, clearance):
        if self.fault == "raise":
            raise ZeroDivisionError("<b>by design</b>")
        if self.fault == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "interrupt":
            raise KeyboardInterrupt
        if self.fault == "stall_once" and not Path("stalled").exists():
            Path("stalled").write_text(str(os.getpid()))
            time.sleep(600)
        return {"straight": [start, goal], "lost": [start, start * np.nan, goal]}.get(self.fault)
