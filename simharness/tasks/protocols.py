"""Runs an experiment's task, and turns whatever ends it into a status."""

import traceback

from simharness.core.errors import InputError, PluginError
from simharness.formats.recording import Recording
from simharness.mappers import Mapper
from simharness.navigation.stages import check_reach
from simharness.sim.pilot import Pilot
from simharness.sim.vehicle import check_limits, load_airframe
from simharness.tasks.causes import cause_of
from simharness.tasks.experiment import Experiment
from simharness.tasks.ground_truth import SurveyedRecording
from simharness.tasks.mapping import map_recording, survey_and_score
from simharness.tasks.navigation import navigate
from simharness.tasks.outcome import Outcome, TaskFailedError, shown
from simharness.tasks.planning import plan_and_fly
from simharness.tasks.recording_score import map_and_score
from simharness.tasks.warm_up import warm_mapper, warm_planner
from simharness.worlds.difficulty import difficulty


def run(experiment: Experiment) -> Outcome:
    """Run the task of an `experiment` and return its outcome, however it ends.

    A method that raises gives the status `error`, and Ctrl-C the status `interrupted`.

    Raises:
        InputError: If the user's input is at fault.
    """
    outcome = Outcome()
    try:
        try:
            _perform(experiment, outcome)
            outcome.status = "success"
        except TaskFailedError as failure:
            outcome.status, outcome.message = failure.status, str(failure)
        if experiment.task.measure_world and not isinstance(world := experiment.source, Recording):
            with experiment.progress("Measuring the world", None):
                outcome.metrics |= difficulty(world, experiment.vehicle.radius, experiment.limits.clearance)
    except KeyboardInterrupt:
        outcome.status, outcome.message = "interrupted", "stopped by the user"
    except SystemExit as error:
        if _is_a_launchers_stop(error):
            raise
        outcome.status, outcome.message = "error", f"a plug-in called sys.exit({error.code!r})"
        outcome.traceback = traceback.format_exc()
    except Exception as error:
        if isinstance(error, InputError) and not _passed_through_plugin(error):
            raise
        kind = "" if isinstance(error, PluginError) else f"{type(error).__name__}: "
        outcome.status, outcome.message, outcome.traceback = "error", f"{kind}{error}", traceback.format_exc()
    return outcome


def _perform(experiment: Experiment, outcome: Outcome) -> None:
    source = experiment.source
    if not isinstance(source, Recording):
        limits = experiment.limits
        check_limits(experiment.vehicle, experiment.disturbances.body_drag, limits.v_max, limits.a_max)
    with experiment.progress("Warming up", None):
        mapper = _warm_up(experiment)
    if isinstance(source, Recording):
        outcome.mapper = mapper
        if source.frame_agreement_m is not None:
            outcome.metrics["map/frame_agreement_m"] = source.frame_agreement_m
        if isinstance(source, SurveyedRecording):
            return map_and_score(experiment, outcome, source)
        return map_recording(experiment, outcome, source)
    _check_ends(experiment)
    outcome.mapper = mapper
    with experiment.new_pilot() as pilot:
        pilot.env.allow_touchdown(experiment.pads)
        if not experiment.task.is_surveyed or len(experiment.pads):
            pilot.reset(source.start)
        try:
            return _fly(experiment, outcome, pilot)
        except TaskFailedError as failure:
            if cause := cause_of(failure.status, experiment, outcome, pilot):
                outcome.cause, outcome.failed_at_s = cause
            if outcome.cause == "too_slow":
                raise TaskFailedError(failure.status, f"{failure}; task.timeout_s allows more") from failure
            raise


def _fly(experiment: Experiment, outcome: Outcome, pilot: Pilot) -> None:
    if experiment.task.name == "map":
        return survey_and_score(experiment, outcome, pilot)
    if experiment.task.name == "plan":
        return plan_and_fly(experiment, outcome, pilot, experiment.make_planner())
    pilot.hand_over(experiment.make_controller)
    return navigate(experiment, outcome, pilot)


def _warm_up(experiment: Experiment) -> Mapper | None:
    """Returns the mapper, if the task has one. A method's bad option is refused here, before any survey."""
    if experiment.make_controller and experiment.task.name != "map":
        experiment.make_controller(load_airframe(experiment.vehicle))
    if experiment.make_navigator:
        return None
    mapper = warm_mapper(experiment)
    if experiment.task.name != "map":
        check_reach(mapper, experiment.limits.clearance)
        warm_planner(experiment)
    return mapper


def _check_ends(experiment: Experiment) -> None:
    """Say at once, and not after a survey, that a point of the route is in the way of the true mesh."""
    world, clearance = experiment.world, experiment.limits.clearance
    ends = [("start", world.start)]
    if experiment.task.name != "map":
        ends += [*(("via point", point) for point in world.via), ("goal", world.goal)]
    standing = experiment.pads.tolist()
    for name, point in ends:
        distance = world.field.distance(point)[0]
        if distance < clearance and (name == "via point" or point.tolist() not in standing):
            where = "inside an obstacle" if distance <= 0 else f"{distance:.3g} m from an obstacle"
            raise TaskFailedError(
                "start_blocked" if name == "start" else "goal_blocked",
                f"the {name} {shown(point)} is {where}, and limits.clearance is {clearance:g} m: "
                f"move env.{name.split()[0]}",
            )


def _is_a_launchers_stop(error: SystemExit) -> bool:
    """Return whether a launcher's signal handler exited the job, which is no fault of the method's."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals.get("__name__", "").partition(".")[0] in ("submitit", "ray")


def _passed_through_plugin(error: InputError) -> bool:
    """A plug-in that misuses our API while it runs has failed; the user's input was fine."""
    calls = (
        (frame.f_globals.get("__name__"), frame.f_code.co_name)
        for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    return any(call in _PLUGIN_CALLS for call in calls)


_PLUGIN_CALLS = {
    ("simharness.core.field", "distance"),
    ("simharness.core.field", "gradient"),
    ("simharness.mappers.base", "integrate"),
    ("simharness.mappers.base", "memory_bytes"),
    ("simharness.planners.plugin", "find"),
}
