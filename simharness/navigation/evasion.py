"""Backup trajectories, and the evasive ones that are flown when the committed trajectory is no longer safe.

Many stops and swerves are sampled coarsely to rank them, and the best few go to the safety check.
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.belief import Belief
from simharness.navigation.manoeuvres import PLANNED_SINK, Manoeuvres, rest_to_rest, stops, swerves
from simharness.navigation.motion import TICK_HZ, Kind, Motion, leading
from simharness.navigation.safety import Verdict, check, within_limits
from simharness.navigation.states import Option, Request
from simharness.trajectory import Trajectory

BRANCH_EVERY, BRANCHES_AT_ONCE, CHECKED = 4, 24, 3
LATE_TICKS = 0, 3, 6, 12, 24, 48  # the ticks after a request at which a hard stop could still begin
COMPASS = np.array([(math.cos(angle), math.sin(angle), 0) for angle in np.arange(12) * math.tau / 12])
DIRECTIONS = np.vstack(
    [*(COMPASS * math.cos(up) + [0, 0, math.sin(up)] for up in (-0.6, 0, 0.6)), [0, 0, 1], [0, 0, -1]]
)


def with_backup(belief: Belief, nominal: Motion, usable: int, soonest: bool = False) -> Verdict | None:
    """Cut a motion short with a backup trajectory, which brakes to a safe stop.

    Args:
        belief: What is known, centred on the motion's first row.
        nominal: The motion to follow until the backup begins.
        usable: How many of its rows, from the first, may be flown.
        soonest: Whether to brake as early as is safe. By default it brakes as late as is safe.

    Returns:
        The verdict on the joined motion, which is safe; or None if no safe stop was found.
    """
    config, branches = belief.config, np.arange(0, usable, BRANCH_EVERY)[:: 1 if soonest else -1]
    for first in range(0, len(branches), BRANCHES_AT_ONCE):
        ticks = branches[first : first + BRANCHES_AT_ONCE]
        options = stops(nominal.rows[ticks], config.a_max, config.jerk(config.a_max))
        rows, times = options.sample(6)
        static, moving = _margins(belief, rows, times + ticks[:, None] / TICK_HZ)
        good = (np.minimum(static, moving).min(axis=1) >= 0) & (static[:, -1] >= config.rest_margin / 2)
        good &= within_limits(rows, config, config.a_max).all(axis=1) & ~belief.is_stale(rows[:, -1, :3])
        for index in np.flatnonzero(good)[:CHECKED]:
            branch, stop = int(ticks[index]), _motion("stop", options.trajectory(index), belief)
            whole = Motion(
                "stop",
                Trajectory.join([nominal.trajectory.until(branch / TICK_HZ), stop.trajectory]),
                np.vstack([nominal.rows[:branch], stop.rows]),
                np.vstack([nominal.corridor, stop.corridor]),
                tuple(t for t in nominal.passes if t * TICK_HZ < branch),
                branch,
            )
            if (verdict := check(whole, config, belief)).is_safe:
                return verdict
    return None


def evasive_options(belief: Belief, current: Verdict, request: Request) -> tuple[Option, ...]:
    """List what could replace a committed trajectory that has failed the safety check.

    The first choice is the same trajectory up to a safe stop, and failing that a swerve. Hard stops follow,
    in case the answer comes too late for those.

    Args:
        belief: What is known, centred on the position at the request's switch.
        current: The verdict on what is left of the committed trajectory from there.
        request: The request that is being answered.

    Returns:
        The options, with the best first. They need not be safe, and there may be none.
    """
    switch, gap, options = request.switch, belief.config.hull_gap, []
    if stop := with_backup(belief, current.motion, leading(current.is_good[:-1])):
        options.append(Option(stop, switch, switch + stop.motion.branch))
    elif (belief.movers or not current.motion.is_rest) and (swerve := _swerve(belief, current)):
        options.append(Option(swerve, switch, switch))
    hard = _hard_stops(belief, current, request)
    least = options[0].verdict.static.min() if options else -math.inf
    if least >= -gap / 2:
        return (*options, *hard)
    # It may touch something. An early hard stop goes first if it keeps farther off, or touches at less speed.
    early = [one.tick <= switch and (least <= -gap or one.verdict.static.min() > least) for one in hard]
    return (*hard[: leading(np.array(early, bool))], *options, *hard)


def _swerve(belief: Belief, current: Verdict) -> Verdict | None:
    """Return the stop or swerve that scores best, if it scores better than the `current` trajectory.

    It exceeds `a_max` only to avoid contact.
    """
    config, row, best = belief.config, current.motion.rows[0], current
    for limit in dict.fromkeys([config.a_max, config.a_emergency]):
        jerk = config.emergency_jerk_factor * config.jerk(limit)
        accelerations = np.vstack([DIRECTIONS * share * limit for share in (0.45, 0.45, 0.97, 0.97)])
        seconds = np.repeat([0.05, 0.3, 0.05, 0.3], len(DIRECTIONS))
        for options in (stops(row[None], limit, jerk), swerves(row, accelerations, seconds, limit, jerk)):
            for index in _ranked(belief, options, limit)[:CHECKED]:
                trial = check(_motion("emergency", options.trajectory(index), belief), config, belief)
                if (
                    trial.is_feasible.all()
                    and _score_of(belief, trial) > _score_of(belief, best) + config.tolerance
                ):
                    best = trial
        if min(best.static.min(), best.moving.min()) > -0.8 * config.hull_gap:
            break
    return None if best is current else best


def _hard_stops(belief: Belief, current: Verdict, request: Request) -> list[Option]:
    """If the `current` trajectory may touch something, return the hardest stops that do no worse.

    They need no optimiser, so they do not wait for the switch. They begin at several ticks from now on, and
    the first that is not too late is flown.
    """
    config, least, switch = belief.config, current.static.min(), request.switch
    if least >= -config.hull_gap / 2 or current.motion.kind == "emergency" or current.motion.is_rest:
        return []
    ticks = sorted({switch, *(request.tick + late for late in LATE_TICKS)})
    rows, limit = np.array([request.commitment.row(each) for each in ticks]), config.a_emergency
    options, found = stops(rows, limit, config.emergency_jerk_factor * config.jerk(limit)), []
    for index, begins in enumerate(ticks):
        stop = check(_motion("emergency", options.trajectory(index), belief), config, belief, begins - switch)
        if least <= -config.hull_gap or stop.static.min() > least:
            found.append(Option(stop, begins, begins))
    return found


def back_off(belief: Belief) -> Verdict | None:
    """Return a short move that gains clearance, for a vehicle at rest where no corridor fits.

    The move begins at the start of `belief`. The result is None if no move helps. If the vehicle already
    seems to touch something, the move fails the safety check and is flown all the same.
    """
    config, field = belief.config, belief.airspace()
    ends = belief.start + config.clearance * np.vstack([DIRECTIONS / 4, DIRECTIONS / 2])
    gains = (field.distance(ends) - field.distance(belief.start)) * belief.observed.contains(ends)
    for index in np.argsort(-gains)[: 2 * CHECKED]:
        move = rest_to_rest(belief.start, ends[index], config.v_max, min(config.a_max / 2, PLANNED_SINK))
        verdict = check(_motion("stop", move, belief), config, belief)
        is_no_worse = min(verdict.static.min(), verdict.moving.min()) >= min(verdict.static[0] - 1e-3, 0)
        if is_no_worse and gains[index] >= config.rest_margin / 2:
            return verdict
    return None


def _margins(belief: Belief, rows: Array, times: Array) -> tuple[Array, Array]:
    return belief.margins(rows[..., :3]), belief.movers.margins(rows[..., :3], times)


def _ranked(belief: Belief, options: Manoeuvres, a_max: float) -> Array:
    """Return the indices of the options that keep to the limits, best first. The shorter wins a tie."""
    rows, times = options.sample(5)
    scores = _scores(belief, rows[:, -1, :3], *_margins(belief, rows, times))
    order = np.argsort(0.02 * np.linalg.norm(np.diff(rows[..., :3], axis=1), axis=2).sum(axis=1) - scores)
    return np.asarray(order[within_limits(rows[order], belief.config, a_max).all(axis=1)])


def _score_of(belief: Belief, verdict: Verdict) -> float:
    return float(_scores(belief, verdict.motion.rows[-1, :3], verdict.static, verdict.moving))


def _scores(belief: Belief, ends: Array, static: Array, moving: Array) -> Array:
    """Score manoeuvres by their end points and clearance margins. Higher is better.

    Static margins weigh most, since a mere prediction is no reason to leave safe, observed space. Stepping
    aside from a dynamic obstacle beats backing away from it, which would have to go on for ever.
    """
    least, enough = static.min(axis=-1), 2 * belief.config.hull_gap
    missed, aside = np.minimum([moving.min(axis=-1), belief.movers.margins_to_paths(ends)], enough)
    return (
        10 * np.minimum(least + belief.config.tolerance, 0)
        + 0.1 * np.minimum(least, 0.1)
        + missed
        + 0.3 * aside
    )


def _motion(kind: Kind, trajectory: Trajectory, belief: Belief) -> Motion:
    """Sample a trajectory, and cover it with balls of free space as a corridor for the run's record."""
    motion, balls, at = Motion.of(kind, trajectory), [], 0
    points = motion.rows[:, :3]
    radii = np.maximum(belief.margins(points), 1e-3)
    while at < len(points):
        balls.append([*points[at], radii[at]])
        at += 1 + leading(np.linalg.norm(points[at + 1 :] - points[at], axis=1) <= radii[at])
    return motion._replace(corridor=np.array(balls))
