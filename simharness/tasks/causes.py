"""Why a flight failed, judged from outside by the true mesh and the true state. It suits any navigator."""

from typing import NamedTuple

import numpy as np

from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.metrics.motion import outside, sustained_speed
from simharness.sim.pilot import Pilot, Viewpoint
from simharness.tasks.experiment import Experiment
from simharness.tasks.outcome import Outcome
from simharness.worlds.movers import gaps

OBSTACLE_M = 0.3  # a return this near to the point of contact shows the obstacle
MOST_FRAMES = 300  # this many of the last frames are rendered again, and up to as many earlier ones
MARGIN_M = 0.03  # beyond the hull, for a reference to count as clear
BEFORE_S = 2.0
AHEAD_S = 0.1  # a vehicle that leads its reference by centimetres is first to hit what both were heading for
PLACE_M = 1.5  # a vehicle that stays so near is in one place
STAYING_S, SLOW_MPS = 5.0, 0.1
PROGRESS_M = 0.5


class Cause(NamedTuple):
    """Why and when a flight failed."""

    name: str
    """A key of `results.folder.CAUSES`."""
    at_s: float
    """On the clock of flight.csv: the contact, or else when the flight began to go wrong."""


def cause_of(status: str, experiment: Experiment, outcome: Outcome, pilot: Pilot) -> Cause | None:
    """Diagnose a failed run.

    Args:
        status: The status that it ended with.
        experiment: The experiment that was run.
        outcome: Its outcome, with the log of the flight.
        pilot: The pilot that flew it, still in its last state.

    Returns:
        The cause, or None if the run failed before it flew or for another reason than its flying.
    """
    flight = outcome.flight
    if flight is None or outcome.state is None:
        return None
    end, drift = float(flight[-1, 0]), outcome.state[:, 1:4] - flight[:, 1:4]
    if status == "collision":
        return Cause(_of_collision(experiment, outcome, pilot, flight, drift), end)
    if status == "out_of_bounds":
        is_asked = outside(flight[-1, 4:7], experiment.world.bounds) > MARGIN_M
        return Cause("wandering" if is_asked else "tracking_error", end)
    if status == "over_limits":
        asked = sustained_speed(flight[:, [0, 4, 5, 6]])
        return Cause("too_fast" if asked > 1.02 * experiment.limits.v_max else "tracking_error", end)
    if status in ("timeout", "no_path", "goal_blocked"):
        return _of_not_arriving(experiment, outcome, flight, drift, has_given_up=status != "timeout")
    return None


def _of_collision(experiment: Experiment, outcome: Outcome, pilot: Pilot, flight: Array, drift: Array) -> str:
    world, env, radius, here = experiment.world, pilot.env, experiment.vehicle.radius, flight[-1, 1:4]
    (apart,), (contact,) = world.closest(here)
    if gaps(here, env.traffic.capsules(env.time)).min(initial=np.inf) < apart:
        return "obstacle_moved"
    asked = (flight[:, 4:7] - drift)[-round(BEFORE_S * CONTROL_HZ) :]  # where the reference truly led
    onward = asked[-1] + np.linspace(0, AHEAD_S, 20)[:, None] * flight[-1, 7:10]
    is_clear = world.distance(np.vstack([asked, onward])).min() > radius + MARGIN_M
    if is_clear and world.distance(np.linspace(here, asked[-1], 50)).min() > radius / 2:  # not through a wall
        return "tracking_error"
    first, last = _detections(pilot, contact)
    if first is None or last is None:
        return "never_in_view"
    moved = drift[-1] - last.drift  # by so much, the obstacle lay elsewhere in the frame of the estimate
    if (here - contact) @ moved / max(apart, 1e-9) > (experiment.limits.clearance - radius) / 2:
        return "drift"
    began = 0.0 if outcome.flight_began_s is None else float(outcome.flight_began_s[0])
    known_s = first.time + experiment.sensors[first.sensor].latency_s + experiment.task.delay_s - began
    row = int(np.searchsorted(flight[:-2, 0], known_s))
    steps = np.linalg.norm(np.diff(flight[row:, 1:4], axis=0), axis=1)
    stopping_m = (steps[:1].sum() * CONTROL_HZ) ** 2 / (2 * experiment.limits.a_max)
    return "seen_too_late" if steps.sum() <= stopping_m else "seen_and_hit"


def _detections(pilot: Pilot, point: Array) -> tuple[Viewpoint | None, Viewpoint | None]:
    """The first and the last frame that had a return at the point, if rendered without faults."""
    viewpoints = [
        view
        for view in pilot.viewpoints
        if pilot.env.sensors[view.sensor].may_show(view.pose, point, OBSTACLE_M)
    ]
    # A long flight is thinned, but not the frames just before its end, which decide whether it was too late.
    viewpoints = viewpoints[: -MOST_FRAMES : len(viewpoints) // MOST_FRAMES + 1] + viewpoints[-MOST_FRAMES:]

    def shows(view: Viewpoint) -> bool:
        hits = pilot.env.sensors[view.sensor].still(view.pose).world_points
        return bool((np.abs(hits - point).max(axis=1) < OBSTACLE_M).any())

    first = next(filter(shows, viewpoints), None)
    return first, first and next(filter(shows, reversed(viewpoints)))


def _of_not_arriving(
    experiment: Experiment, outcome: Outcome, flight: Array, drift: Array, has_given_up: bool
) -> Cause:
    world, times, flown = experiment.world, flight[:, 0], flight[:, 1:4]
    pending = [row for row in outcome.waypoints if row["status"] == "pending"]
    goal = np.array([pending[0][axis] for axis in "xyz"]) if pending else world.goal
    clearance, end = experiment.limits.clearance, float(times[-1])
    place_m = min(PLACE_M, experiment.limits.v_max)
    away = np.flatnonzero(np.linalg.norm(flown - flown[-1], axis=1) > place_m)
    came = away[-1] + 1 if len(away) else 0
    is_slow = np.linalg.norm(np.diff(flown[came:], axis=0), axis=1) * CONTROL_HZ < SLOW_MPS
    stopped_s = float(times[came + np.append(is_slow, False).argmax()])
    left = np.linalg.norm(flown + drift - goal, axis=1)
    # It flies to where the goal lies in the frame of its estimate, and within the bounds of that frame.
    is_buried = world.field.distance(goal - drift[-1])[0] < clearance <= world.field.distance(goal)[0]
    is_squeezed = has_given_up and abs(drift[-1, 2]) > np.ptp(world.bounds[:, 2]) / 4
    if (is_buried and left[-1] < 4 * PLACE_M) or is_squeezed:
        return Cause("drift", stopped_s)
    nearest_s = float(times[np.argmax(left <= left.min() + min(PROGRESS_M, place_m / 2))])
    if not has_given_up and nearest_s > 0 and end - nearest_s < min(STAYING_S, end / 4):
        return Cause("too_slow", end)
    if has_given_up or end - stopped_s >= min(STAYING_S, end / 2):
        return Cause("stuck", stopped_s)
    return Cause("wandering", nearest_s)
