"""What differs between navigators under `task=navigate`: how each is set up, and what can be said of it."""

import math
from abc import ABC, abstractmethod
from contextlib import closing, suppress

from simharness.core.airframe import GRAVITY
from simharness.core.arrays import Array
from simharness.core.errors import InputError, SimharnessError
from simharness.core.faults import plugin_faults
from simharness.navigation import Navigator
from simharness.navigation.check import has_arrived
from simharness.navigation.plugin import PluginNavigator
from simharness.navigation.warm_up import warm_senses
from simharness.sim.pilot import Frame, Pilot
from simharness.tasks.experiment import Experiment
from simharness.tasks.mapping import START_BALL_M, FlightMap
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.tasks.pads import resting_goal
from simharness.tasks.replan_log import ReplanLog

EMERGENCY_SHARE = 0.7  # of what the rotors can give in any direction: the controller needs the rest
VIA_M = 0.5  # this near a via point, a plug-in is given the next


class Entrant(ABC):
    navigator: Navigator | PluginNavigator

    @abstractmethod
    def check(self, position: Array, velocity: Array) -> None:
        """Called with the estimated state after each update. Raises TaskFailedError to end the flight."""

    @abstractmethod
    def has_arrived(self) -> bool: ...

    @abstractmethod
    def witness(self, frame: Frame) -> None:
        """The navigator is about to be given this frame's scan."""

    @abstractmethod
    def report(self) -> None:
        """Add to the outcome, which has its flight."""

    @abstractmethod
    def score_map(self) -> None: ...

    def close(self) -> None:
        self.navigator.close()


class Replanning(Entrant):
    """Our own navigator, with the experiment's mapper, planner and optimiser."""

    navigator: Navigator

    def __init__(self, experiment: Experiment, outcome: Outcome) -> None:
        world, limits = experiment.world, experiment.limits
        self._map, self._log = FlightMap(experiment, outcome), ReplanLog(experiment, outcome)
        warm_senses()
        self.navigator = Navigator(
            world.bounds,
            outcome.built_mapper,
            experiment.make_planner(),
            optimizer=experiment.make_optimizer(),
            radius=min(experiment.vehicle.radius, limits.clearance),  # an experiment may ask for too little
            clearance=limits.clearance,
            v_max=limits.v_max,
            a_max=limits.a_max,
            a_emergency=EMERGENCY_SHARE * GRAVITY * min(experiment.vehicle.thrust_to_weight - 1, 2),
            unknown=experiment.unknown,
            blank="open" if experiment.sensor.blank_sky else "unknown",
            start_clear=min(START_BALL_M, world.distance(world.start)[0]),
            delay=experiment.task.delay_s,
            # What a slow sensor, a slow mapper or poor tracking costs is for the metrics to show.
            frame_timeout=math.inf,
            max_error=math.inf,
            goal_tolerance=math.inf,
            monitor=self._log,
            seen=self._map.seen,
        )
        self.navigator.set_goal(world.goal, world.via)

    def check(self, position: Array, velocity: Array) -> None:
        if self.navigator.status == "no_path":
            status = "goal_blocked" if self.navigator.reason == "goal_blocked" else "no_path"
            raise TaskFailedError(status, self.navigator.message)

    def has_arrived(self) -> bool:
        return self.navigator.status == "arrived"

    def witness(self, frame: Frame) -> None:
        self._map.watch(frame)
        self._map.keep(frame)

    def report(self) -> None:
        self._log.report()

    def score_map(self) -> None:
        self._map.score()


class Plugin(Entrant):
    """Any other navigator. It is judged by what the vehicle does, and not by what it says."""

    navigator: PluginNavigator

    def __init__(self, experiment: Experiment, outcome: Outcome, pilot: Pilot) -> None:
        self._experiment, self._outcome, self._pilot = experiment, outcome, pilot
        goal = resting_goal(experiment.world, experiment.pads, experiment.vehicle.radius)
        self._targets, self._has_arrived = [*experiment.world.via, goal], False
        self._warm_up()
        self.navigator = self._made()
        self.navigator.set_goal(self._targets[0])

    def check(self, position: Array, velocity: Array) -> None:
        if len(self._targets) > 1 and math.dist(position, self._targets[0]) <= VIA_M:
            del self._targets[0]
            self.navigator.set_goal(self._targets[0])
        elif self.navigator.gives_up:
            raise TaskFailedError("no_path", f"the navigator gave up at {shown(position)}")
        self._has_arrived = len(self._targets) == 1 and has_arrived(position, velocity, self._targets[0])

    def has_arrived(self) -> bool:
        return self._has_arrived

    def witness(self, frame: Frame) -> None:
        pass

    def report(self) -> None:
        if (flight := self._outcome.flight) is not None:
            self._outcome.metrics["plan/duration_s"] = float(flight[-1, 0])
            clearance = self._experiment.world.distance(flight[:, 4:7]).min()
            self._outcome.metrics["plan/min_clearance_m"] = float(clearance)

    def score_map(self) -> None:
        pass

    def _made(self) -> PluginNavigator:
        experiment, limits = self._experiment, self._experiment.limits
        assert experiment.make_navigator is not None
        offered = {"bounds": experiment.world.bounds.copy(), "radius": experiment.vehicle.radius}
        offered |= {"clearance": limits.clearance, "v_max": limits.v_max, "a_max": limits.a_max}
        with plugin_faults("the navigator's constructor", InputError):
            made = experiment.make_navigator(**offered, seed=experiment.seed)
        return PluginNavigator(made)

    def _warm_up(self) -> None:
        """A throwaway takes the first step, so that no timing includes compiling. Faults show later."""
        position = self._pilot.estimated_position
        with closing(self._made()) as navigator, suppress(SimharnessError):
            navigator.set_goal(self._targets[0])
            navigator.observe(self._pilot.sense().scan, 0.0)
            navigator.update(0.0, position, 0 * position, self._pilot.yaw)
