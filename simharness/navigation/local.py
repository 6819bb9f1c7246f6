"""The local planner, which turns the route into a trajectory for the next few seconds.

As in FASTER, the trajectory is optimised as if unknown space were free. Only its safe beginning is offered,
followed by a backup trajectory that stops in observed space.
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InfeasibleError
from simharness.navigation.airspace import Airspace, Shapes
from simharness.navigation.belief import Belief
from simharness.navigation.config import CELL_M
from simharness.navigation.evasion import with_backup
from simharness.navigation.motion import TICK_HZ, Motion, leading, sampled
from simharness.navigation.route import SPACING_M, Route
from simharness.navigation.safety import Verdict, check
from simharness.planners import corridor_from_path
from simharness.trajectory import Optimizer, Trajectory


def next_trajectory(
    belief: Belief,
    optimizer: Optimizer,
    route: Route,
    current: Motion,
    may_keep: bool,
    margin: float,
    swept: Shapes,
    failed: int,
) -> tuple[Verdict | None, int]:
    """Look for a safe trajectory along the route that is worth changing to.

    Args:
        belief: What is known, centred on the first row of `current`.
        optimizer: Turns a corridor into a trajectory.
        route: The route, which begins at that row.
        current: What is left of the committed trajectory.
        may_keep: Whether the vehicle could go on flying `current`.
        margin: Metres to keep beyond the clearance, where there is space for that.
        swept: The volumes that dynamic obstacles will sweep.
        failed: How many attempts have failed since the last success. In flight a replan makes two at most, so
            that its answer is not late, and the next replan goes on from there.

    Returns:
        The verdict on the new trajectory, or None if there is none; and the next value of `failed`.
    """
    config = belief.config
    lead = config.braking_lead_s * TICK_HZ
    left = current.branch if may_keep else 0
    # Each attempt asks for less. The later ones are made only if the vehicle would otherwise soon brake.
    attempts = [(belief.for_corridor(margin, [], swept), len(route.points), config.rest_margin)]
    if left < 3 * lead:
        attempts += [(belief.for_corridor(margin / 3, [], []), len(route.points), 0.0)]
    # Last, come to rest on the observed part of the route, which may bend where a straight backup cannot.
    if left < lead / 2:
        observed = belief.for_corridor(-config.tolerance / 2, None, [])
        attempts += [(observed, math.ceil(share * route.observed), 0.0) for share in (1, 0.5)]
    first = 0 if current.is_rest else failed % len(attempts)
    for attempt in attempts if current.is_rest else attempts[first : first + 2]:
        failed += 1
        try:
            found = _along(belief, optimizer, route, current.rows[0], *attempt)
        except InfeasibleError:
            if may_keep and not current.is_rest:  # the optimiser takes longest to fail
                break
            found = None
        if not found:
            continue
        motion = found.motion
        moves = math.dist(motion.rows[-1, :3], current.rows[-1, :3]) >= 0.85 * config.clearance
        ends_route = len(motion.passes) == route.reaches == len(route.legs)
        if not may_keep or (ends_route and route.is_final) or (moves and motion.branch >= min(left, lead)):
            return (found if ends_route and route.is_final else _branched(found)), 0
    return None, failed


def _branched(found: Verdict) -> Verdict:
    """Mark where a trajectory that stops without a backup begins to brake: where it leaves its top speed."""
    motion = found.motion
    if motion.branch < len(motion.rows):
        return found
    speeds = np.linalg.norm(motion.rows[:, 3:6], axis=1)
    branch = int(np.flatnonzero(speeds >= 0.95 * speeds.max())[-1])
    return found._replace(motion=motion._replace(branch=branch))


def _along(
    belief: Belief,
    optimizer: Optimizer,
    route: Route,
    row: Array,
    field: Airspace,
    points: int,
    narrowest: float,
) -> Verdict | None:
    """Optimise along the first `points` of the route, and return the safe part with its backup, or None.

    A corridor with a ball of under `narrowest` metres in radius is refused, since the vehicle would crawl.
    """
    config = belief.config
    legs, reaches = _cut(belief, route, field, points)
    ends = [belief.start, *(leg[-1] for leg in legs)]
    try:
        # A plug-in's field is sampled on a lattice, which in a tight place would lose the gap again.
        resolution = CELL_M if narrowest else CELL_M / 2
        with belief.monitor.timing("corridor"):
            corridors = [
                corridor_from_path(field, leg, config.clearance, resolution=resolution) for leg in legs
            ]
    except InfeasibleError:
        return None
    if not legs or min(corridor[:, 3].min() for corridor in corridors) < narrowest:
        return None
    found = optimizer.optimize_route(
        corridors, ends, config.v_max, config.a_max, start_derivatives=row[3:].reshape(3, 3).copy()
    )
    rows, passes = sampled(found), _passing_times(found, ends[1 : reaches + 1])
    belief.forget_old(np.vstack([*legs, rows[::4, :3]]))
    whole = check(Motion("onward", found, rows, np.concatenate(corridors), passes, len(rows)), config, belief)
    # Half the tolerance is left for the map to move in.
    good = np.minimum(whole.static, whole.moving) >= min(-config.tolerance / 2, whole.static[0] - 1e-3)
    usable = leading(good & whole.is_feasible & ~belief.is_stale(rows[:, :3]))
    if whole.is_safe and usable == len(rows):
        return whole
    cut = with_backup(belief, whole.motion, usable)
    return cut and cut._replace(motion=cut.motion._replace(kind="onward"))


def _cut(belief: Belief, route: Route, field: Airspace, points: int) -> tuple[list[Array], int]:
    """Return the legs within the route's first `points`, and how many of them reach a target.

    A leg that stops short of its target ends where the vehicle would have the margin that it needs at rest.
    """
    config = belief.config
    legs: list[Array] = []
    for index, leg in enumerate(route.legs):
        if index >= route.reaches or len(leg) > points:
            wanted = config.clearance + config.rest_margin
            last = np.flatnonzero(field.distance(leg[: max(points, 1)], 2 * wanted) >= wanted).max(initial=0)
            return legs + [leg[: last + 1]] * bool(last * SPACING_M >= 0.85 * config.clearance), index
        legs.append(leg)
        points -= len(leg)
    return legs, route.reaches


def _passing_times(flown: Trajectory, points: list[Array]) -> tuple[float, ...]:
    """Return the time at which the trajectory passes each point. Each lies exactly at one of its knots."""
    knots, times = np.append(0, np.cumsum(flown.durations)), []
    for point in points:
        knots = knots[np.argmax(np.linalg.norm(flown(knots) - point, axis=1) < 1e-4) :]
        times.append(float(knots[0]))
    return tuple(times)
