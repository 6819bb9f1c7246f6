"""The built-in navigator under `task=navigate`. It gets the same facts as any other, and is
also monitored.
"""

import math

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.setpoint import Setpoint
from simharness.navigation import Navigator
from simharness.navigation.facts import Facts
from simharness.navigation.plugin import Ready
from simharness.navigation.stages import warm_senses
from simharness.tasks.experiment import Experiment
from simharness.tasks.mapping import FlightMap
from simharness.tasks.outcome import Outcome
from simharness.tasks.replan_log import ReplanLog


class Replanning(Ready):
    """A `Navigator` with the experiment's mapper, planner and optimiser. `map` and `log` are there to score
    it.

    Args:
        experiment: The experiment.
        outcome: Holds the mapper, and receives the scores.
        facts: What the navigator is told.
    """

    def __init__(self, experiment: Experiment, outcome: Outcome, facts: Facts) -> None:
        self.map, self.log = FlightMap(experiment, outcome), ReplanLog(experiment, outcome)
        self._route, self._lands = facts.route, facts.lands
        self._is_on_its_way = False
        warm_senses()
        self._navigator = Navigator(
            facts.bounds,
            outcome.built_mapper,
            experiment.make_planner(),
            optimizer=experiment.make_optimizer(),
            radius=min(facts.radius, facts.clearance),  # an experiment may ask for too little
            clearance=facts.clearance,
            v_max=facts.v_max,
            a_max=facts.a_max,
            a_emergency=facts.a_emergency,
            yaw_rate_max=facts.yaw_rate_max,
            thrust_max=facts.thrust_max,
            unknown=experiment.unknown,
            blank="open" if any(sensor.blank_sky for sensor in facts.sensors) else "unknown",
            delay=facts.delay,
            # What a slow sensor, a slow mapper or poor tracking costs is for the metrics to show.
            frame_timeout=math.inf,
            max_error=math.inf,
            goal_tolerance=math.inf,
            keep_out=facts.keep_out,
            monitor=self.log,
            seen=self.map.seen,
        )

    def set_goal(self, goal: Array, land: bool = False, yaw: float | None = None) -> None:
        """Fly to the (3,) `goal`, and there turn to `yaw` radians if that is given, or `land`.

        A route with via points is passed on whole at the first call, so the later calls are ignored.
        """
        if len(self._route) == 1:
            self._navigator.set_goal(goal, land=land, yaw=yaw)
        elif not self._is_on_its_way:
            self._navigator.set_goal(self._route[-1], self._route[:-1], land=self._lands)
            self._is_on_its_way = True

    def observe(self, scan: Scan, t: float) -> None:
        """Give the navigator a `scan` that was taken at `t` seconds."""
        self._navigator.observe(scan, t)

    def update(self, t: float, position: Array, velocity: Array, yaw: float) -> Setpoint:
        """Return the setpoint for `t` seconds, given the estimated `position`, `velocity` and `yaw`."""
        return self._navigator.update(t, position, velocity, yaw)

    @property
    def status(self) -> str:
        """The navigator's status."""
        return self._navigator.status

    @property
    def reason(self) -> str | None:
        """The navigator's reason for its status, if it gives one."""
        return self._navigator.reason

    @property
    def message(self) -> str:
        """The navigator's message for the user."""
        return self._navigator.message

    def score(self) -> None:
        """Put the map's scores into the outcome."""
        self.map.score()

    def close(self) -> None:
        """Close the navigator."""
        self._navigator.close()
