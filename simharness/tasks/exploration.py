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
    """Return the seconds of flight that an `experiment` may explore for: `task.timeout_s`, or an ample
    default.
    """
    volume = float(np.ptp(experiment.world.bounds, axis=0).prod())
    return experiment.task.timeout_s or 120 + volume / (SWEPT_M2 * experiment.limits.v_max)


class Exploring(Replanning):
    """The built-in navigator, driven by the experiment's explorer.

    Args:
        experiment: The experiment.
        outcome: Holds the mapper, and receives the scores.
        facts: What the navigator is told.
        first: A scan with which a throwaway grid and explorer are warmed up.
    """

    def __init__(self, experiment: Experiment, outcome: Outcome, facts: Facts, first: Scan) -> None:
        super().__init__(experiment, outcome, facts)
        self._outcome = outcome
        limits = facts.clearance, facts.v_max, facts.yaw_rate_max, facts.keep_out
        throwaway, self._grid = (OccupancyGrid(facts.bounds, facts.sensors, *limits) for _ in range(2))
        throwaway.integrate(first)
        throwaway.start_from(experiment.world.start)
        with suppress(SimharnessError), plugin_faults("the throwaway explorer"):  # its faults show later
            experiment.make_explorer().choose(throwaway, experiment.world.start.copy(), 0.0)
        battery = battery_s(experiment) - experiment.task.imposed_delay_s
        self._mission = Exploration(
            self._navigator, self._grid, experiment.make_explorer(), max(battery, 1e-3), facts.lands
        )

    def set_goal(self, goal: Array, land: bool = False, yaw: float | None = None) -> None:
        """Ignore the `goal`, `land` and `yaw`: the only goal is the start, which the mission knows."""

    def observe(self, scan: Scan, t: float) -> None:
        """Give the mission a `scan` that was taken at `t` seconds."""
        self._mission.observe(scan, t)

    def update(self, t: float, position: Array, velocity: Array, yaw: float) -> Setpoint:
        """Return the setpoint for `t` seconds, given the estimated `position`, `velocity` and `yaw`."""
        return self._mission.update(t, position, velocity, yaw)

    @property
    def status(self) -> str:
        """The status of the exploration mission."""
        return self._mission.status

    @property
    def message(self) -> str:
        """The navigator's message, without its advice to move the goal, since the user gave none."""
        message = self._navigator.message.removesuffix("; move the goal")
        return f"on its way home, it {message}" if message and self._mission.ending else message

    @property
    def unknown_share(self) -> float:
        """The fraction of the explorer's grid that is still unknown."""
        return 1 - np.count_nonzero(self._grid.cells) / self._grid.cells.size

    def score(self) -> None:
        """Put the map's scores and the `explore/` metrics into the outcome."""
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
