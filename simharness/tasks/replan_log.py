"""Times and records the work of the built-in `Navigator`, which does not do that for itself."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.monitor import Monitor
from simharness.navigation.motion import TICK_HZ, Motion
from simharness.planners import Plan
from simharness.tasks.experiment import Experiment
from simharness.tasks.outcome import Outcome
from simharness.tasks.planning import report_reference
from simharness.trajectory import Trajectory


class ReplanLog(Monitor):
    """The monitor of the built-in navigator in an `experiment`. It fills in the `plan/`
    metrics of `outcome`.
    """

    def __init__(self, experiment: Experiment, outcome: Outcome) -> None:
        self._world, self._outcome = experiment.world, outcome
        self._is_measured = experiment.task.latency == "measured" and experiment.task.rules != "strict"
        self._delay_s = 0.0 if experiment.task.rules == "strict" else experiment.task.delay_s
        self._first_tick = round(experiment.task.imposed_delay_s * TICK_HZ)  # where its own count begins
        self._seconds: dict[str, list[float]] = defaultdict(list, map=outcome.update_seconds)
        self._motions = [(0, Motion.of("stop", Trajectory.hold(self._world.start, 0.0)))]
        self._queries = self._yaw_scans = self._late = self._emergencies = 0
        self._verdicts = [(0, True)]
        self._uncharged_s = 0.0  # what a planner spends on a rule of its benchmark

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Time one `stage` of the navigator's work, less any time that the planner reports as uncharged."""
        work, began = self._work(), time.perf_counter()
        uncharged = self._uncharged_s
        yield
        self._seconds[stage].append(time.perf_counter() - began - (self._uncharged_s - uncharged))
        if stage == "replan" and self._work() > work:
            self._seconds["total"].append(self._seconds[stage][-1])

    def _work(self) -> int:
        return sum(len(self._seconds[stage]) for stage in ("search", "optimize", "evade"))

    def seconds_charged(self) -> float:
        """Return `task.delay_s`, or under measured latency the time of the last replan and of the frame
        before it.

        Under strict rules it is 0, since `Latency` then charges the navigator from outside.
        """
        return (
            self._seconds["frame"][-1] + self._seconds["replan"][-1] if self._is_measured else self._delay_s
        )

    def searched(self, plan: Plan) -> None:
        """Count the distance queries of a `plan`, and keep its path if it is the first to succeed."""
        self._queries += plan.queries
        self._uncharged_s += plan.uncharged_ms / 1e3
        if self._outcome.path is None and plan.status == "success":
            self._outcome.path = plan.path

    def committed(self, motion: Motion, tick: int) -> None:
        """Record that a `motion` will be flown from the control step `tick`."""
        tick += self._first_tick
        self._motions.append((tick, motion))
        if self._outcome.replay:
            self._outcome.replay.committed(motion, tick)

    def routed(self, route: Array) -> None:
        """Give the replay a new `route`, (N, 3)."""
        if self._outcome.replay:
            self._outcome.replay.routed(route)

    def judged(self, tick: int, is_safe: bool) -> None:
        """Record whether the committed trajectory `is_safe` from the control step `tick` on."""
        if is_safe != self._verdicts[-1][1]:
            self._verdicts.append((max(self._first_tick + tick, self._verdicts[-1][0]), is_safe))

    def emergency(self, tick: int) -> None:
        """Count an emergency manoeuvre that begins at the control step `tick`."""
        self._emergencies += 1
        if self._outcome.replay:
            self._outcome.replay.emergency(self._first_tick + tick)

    def late(self) -> None:
        """Count a trajectory that came too late to be joined."""
        self._late += 1

    def looked(self) -> None:
        """Count a yaw scan."""
        self._yaw_scans += 1
        if self._outcome.replay:
            self._outcome.replay.looked()

    def report(self) -> None:
        """Put the reference that was flown and the `plan/` metrics into the outcome."""
        outcome, seconds = self._outcome, self._seconds
        if outcome.flight is not None:
            report_reference(self._world, outcome, *self._flown(len(outcome.flight) - 1))
            changes = np.minimum([*(tick for tick, _ in self._verdicts), math.inf], len(outcome.flight) - 1)
            outcome.metrics["plan/unsafe_s"] = float(np.diff(changes)[1::2].sum() / TICK_HZ)
        outcome.metrics["plan/emergency_stops"] = self._emergencies
        for stage in ("search", "corridor", "optimize", "total"):
            if seconds[stage]:
                outcome.metrics[f"plan/{stage}_ms"] = 1e3 * float(np.median(seconds[stage]))
        if seconds["total"]:
            outcome.metrics["plan/total_p99_ms"] = 1e3 * float(np.percentile(seconds["total"], 99))
        outcome.metrics |= {"plan/replans": len(seconds["total"]), "plan/queries": self._queries}
        outcome.metrics |= {"plan/searches": len(seconds["search"]), "plan/looks": self._yaw_scans}
        if self._is_measured:
            outcome.metrics["plan/late"] = self._late

    def _flown(self, ticks: int) -> tuple[Trajectory, Array]:
        """The first `ticks` as one trajectory, and the balls that held it."""
        begun = [entry for entry in self._motions if entry[0] <= ticks]
        parts, balls = [], [np.empty((0, 4))]
        for (first, motion), last in zip(begun, [*(tick for tick, _ in begun[1:]), ticks], strict=True):
            seconds = (last - first) / TICK_HZ
            parts.append(motion.trajectory.until(seconds))
            if seconds > parts[-1].duration + 1e-9:
                parts.append(Trajectory.hold(parts[-1](seconds), seconds - parts[-1].duration))
            if len(corridor := motion.corridor):
                apart = np.linalg.norm(motion.rows[: last - first + 1, None, :3] - corridor[:, :3], axis=2)
                balls.append(corridor[np.unique((corridor[:, 3] - apart).argmax(axis=1))])
        return Trajectory.join(parts), np.concatenate(balls)
