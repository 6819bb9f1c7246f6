"""Our navigator with one fault put in on purpose, to show that the standard benchmark's score notices.

python -m simharness.bench suite=standard parts=practice imports=examples/spoiled_navigator.py \
    navigator=spoiled navigator.fault=none,late,short_sighted,slow,reckless
"""

import math
from collections import deque

from simharness import InputError, Navigator, Scan, navigation

FAULTS = "none", "late", "short_sighted", "slow", "reckless"
LATE_S, SIGHT_M, SLOW_SHARE, RECKLESS_M = 0.6, 2.0, 0.5, 0.1


@navigation.register("spoiled")
class Spoiled:
    """It gets its frames late, sees a short way, flies at half speed, or thinks itself half its size."""

    def __init__(self, facts, fault: str = "none"):
        if fault not in FAULTS:
            raise InputError(f"navigator.fault must be one of {', '.join(FAULTS)}, not '{fault}'")
        self.fault, self.waiting = fault, deque()
        names = "radius", "clearance", "v_max", "a_max", "a_emergency", "thrust_max", "delay", "seed"
        options = {name: getattr(facts, name) for name in names}
        if fault == "slow":
            options["v_max"] *= SLOW_SHARE
        if fault == "reckless":
            options |= {"radius": RECKLESS_M, "clearance": RECKLESS_M + 0.05, "unknown": "free"}
        patient = dict.fromkeys(("frame_timeout", "max_error", "goal_tolerance"), math.inf)
        self.navigator = Navigator(facts.bounds, **options, **patient)

    def set_goal(self, goal):
        self.navigator.set_goal(goal)

    def observe(self, scan, t):
        if self.fault == "short_sighted":
            scan = Scan.from_depth(scan.depth, scan.intrinsics, scan.pose, SIGHT_M)
        self.waiting.append((scan, t))
        while self.waiting and self.waiting[0][1] <= t - LATE_S * (self.fault == "late"):
            self.navigator.observe(*self.waiting.popleft())

    def update(self, t, position, velocity, yaw):
        setpoint = self.navigator.update(t, position, velocity, yaw)
        self.status, self.message = self.navigator.status, self.navigator.message
        return setpoint
