"""Creates the navigator under test. Whichever it is, it is made from the same facts."""

from contextlib import closing, suppress
from copy import deepcopy
from dataclasses import replace

import numpy as np

from simharness.core.camera import intrinsics_from_fov
from simharness.core.errors import InputError, PluginError, SimharnessError
from simharness.core.faults import plugin_faults
from simharness.navigation.facts import Facts, SensorFacts
from simharness.navigation.log import Log
from simharness.navigation.plugin import PluginNavigator, Ready
from simharness.navigation.primitives import Primitives
from simharness.sim.config import SensorConfig
from simharness.sim.pilot import Pilot
from simharness.sim.sensor import mount_of
from simharness.tasks.experiment import Experiment
from simharness.tasks.exploration import Exploring
from simharness.tasks.outcome import Outcome
from simharness.tasks.pads import resting_goal
from simharness.tasks.replanning import Replanning


def facts_of(experiment: Experiment, pilot: Pilot) -> Facts:
    """Gather what a navigator is told about an `experiment`.

    The airframe is the nominal one that the `pilot` gives its controller, with any model errors.
    """
    world, task, limits = experiment.world, experiment.task, experiment.limits
    first, *others = (_described(sensor, task.imposed_delay_s) for sensor in experiment.sensors)
    return Facts(
        bounds=world.bounds,
        route=np.vstack([world.via, resting_goal(world, experiment.pads, experiment.vehicle.radius)]),
        radius=experiment.vehicle.radius,
        clearance=limits.clearance,
        v_max=limits.v_max,
        a_max=limits.a_max,
        seed=experiment.seed,
        delay=0.0 if task.rules == "strict" else task.delay_s,
        sensor=first,
        other_sensors=tuple(others),
        keep_out=world.keep_out,
        airframe=pilot.env.nominal_airframe,
        log=Log(),
        yaw_rate_max=limits.yaw_rate,
        lands=world.goal.tolist() in experiment.pads.tolist(),
    )


def _described(sensor: SensorConfig, delay_s: float) -> SensorFacts:
    return SensorFacts(
        *(sensor.kind, sensor.width, sensor.height, sensor.fov_deg, sensor.min_range, sensor.max_range),
        sensor.rate_hz,
        mount_of(sensor),
        intrinsics_from_fov(sensor.width, sensor.height, sensor.fov_deg) if sensor.kind == "depth" else None,
        sensor.elevation_deg,
        sensor.latency_s + delay_s,
        sensor.blank_sky,
    )


def create_navigator(experiment: Experiment, outcome: Outcome, pilot: Pilot, facts: Facts) -> PluginNavigator:
    """Create the navigator of a flight.

    Unless it is `Ready`, a throwaway instance first takes one step, so that no timing includes compilation. A
    fault in that step is ignored, since it will show again in the flight.

    Args:
        experiment: The experiment, which says which navigator to make.
        outcome: Receives the navigator's log.
        pilot: The vehicle at its start, which gives the first frames.
        facts: What the navigator is told. Each instance gets its own copy.
    """

    def made() -> PluginNavigator:
        outcome.log = Log()
        own = replace(deepcopy(facts), log=outcome.log)
        if experiment.task.name == "explore":
            return PluginNavigator(Exploring(experiment, outcome, own, pilot.sense(0).scan))
        if experiment.make_navigator is None:
            return PluginNavigator(Replanning(experiment, outcome, own))
        with plugin_faults("the navigator's constructor", InputError, PluginError):
            navigator = experiment.make_navigator(own)
        if isinstance(navigator, Primitives):  # as a parameter with a default, it would be one of its options
            navigator.yaw_rate_max, navigator.keep_out = facts.yaw_rate_max, facts.keep_out
        return PluginNavigator(navigator)

    if isinstance((first := made()).wrapped, Ready):
        return first
    with closing(first), suppress(SimharnessError):
        first.set_goal(facts.route[0])
        for sensor in pilot.due():
            first.observe(pilot.sense(sensor).scan, 0.0)
        first.update(0.0, pilot.env.estimated_state)
    return made()
