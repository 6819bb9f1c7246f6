"""`task=explore`: as `navigate`, but an explorer picks the goals, and the last one is the start."""

from contextlib import suppress

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import SimharnessError
from simharness.core.faults import plugin_faults
from simharness.core.scan import Scan
from simharness.core.setpoint import Setpoint
from simharness.exploration import Exploration, OccupancyGrid
from simharness.navigation.facts import Facts
from simharness.tasks.experiment import Experiment
from simharness.tasks.outcome import Outcome
from simharness.tasks.replanning import Replanning

SWEPT_M2 = 2.0  # the default battery allows for a sensor that sweeps no more than this as it flies


def battery_s(experiment: Experiment) -> float:
    """`task.timeout_s`, which by default is ample."""
    volume = float(np.ptp(experiment.world.bounds, axis=0).prod())
    return experiment.task.timeout_s or 120 + volume / (SWEPT_M2 * experiment.limits.v_max)


class Exploring(Replanning):
    """Our navigator, driven by the experiment's explorer. `first` is a frame to warm a throwaway up with."""

    def __init__(self, experiment: Experiment, outcome: Outcome, facts: Facts, first: Scan) -> None:
        super().__init__(experiment, outcome, facts)
        self._outcome = outcome
        limits = facts.clearance, facts.v_max, facts.yaw_rate_max, facts.keep_out
        spare, self._grid = (OccupancyGrid(facts.bounds, facts.sensors, *limits) for _ in range(2))
        spare.integrate(first)
        spare.start_from(experiment.world.start)
        with suppress(SimharnessError), plugin_faults("the throwaway explorer"):  # its faults show later
            experiment.make_explorer().choose(spare, experiment.world.start.copy(), 0.0)
        battery = battery_s(experiment) - experiment.task.imposed_delay_s
        self._mission = Exploration(
            self._navigator, self._grid, experiment.make_explorer(), max(battery, 1e-3), facts.lands
        )

    def set_goal(self, goal: Array, land: bool = False, yaw: float | None = None) -> None:
        """The only goal is the start, which it knows."""

    def observe(self, scan: Scan, t: float) -> None:
        self._mission.observe(scan, t)

    def update(self, t: float, position: Array, velocity: Array, yaw: float) -> Setpoint:
        return self._mission.update(t, position, velocity, yaw)

    @property
    def status(self) -> str:
        return self._mission.status

    @property
    def message(self) -> str:
        """The user gave no goal that could be moved."""
        message = self._navigator.message.removesuffix("; move the goal")
        return f"on its way home, it {message}" if message and self._mission.ending else message

    @property
    def unknown_share(self) -> float:
        """Of the explorer's grid."""
        return 1 - np.count_nonzero(self._grid.cells) / self._grid.cells.size

    def score(self) -> None:
        """The map's scores, and the `explore/` metrics."""
        super().score()
        mission, metrics = self._mission, self._outcome.metrics
        metrics["explore/complete"] = float(mission.ending == "complete")
        metrics["explore/viewpoints_given_up"] = mission.given_up
        if mission.ending:
            metrics["explore/duration_s"] = mission.ended_s
        if seconds := mission.decision_seconds:
            median, p99 = 1e3 * np.percentile(seconds, [50, 99])
            metrics |= {"explore/decision_ms": median, "explore/decision_p99_ms": p99}
            metrics["explore/decisions"] = len(seconds)
