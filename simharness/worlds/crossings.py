"""Lays out `env.movers`: walkers and balls whose paths cross the shortest path from start to goal."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.field import Field
from simharness.core.handle import FieldHandle, query
from simharness.core.jit import kernel
from simharness.planners.bubblestar import BubbleStar
from simharness.worlds.difficulty import bounded_field
from simharness.worlds.movers import Mover, gaps
from simharness.worlds.world import World

WALKER_RADIUS_M, WALKER_AXIS_M = 0.3, 1.2  # 1.8 m tall
BALL_RADII_M = 0.15, 0.35
STEP_M = 0.05
WALL_GAP_M = 0.05  # more than a surface can hide between two steps
ENDS_GAP_M = 1.0  # beyond the clearance, around the start and the goal
REACH_M = 5.0  # to each side of the route
LEAST_LENGTH_M = 1.0
KERB_M = 0.3  # a walker turns back where the ground falls away by more
ROUNDING_M = 1e-6
TRIES = 200  # for each mover


def crossing_movers(
    world: World,
    count: int,
    top_speed: float,
    clearance: float,
    seed: tuple[int, ...],
    bounded: Field | None = None,
) -> list[Mover]:
    """Lay out dynamic obstacles across a world's route.

    Every other one is a walker, if the route anywhere comes low enough to meet one. Each has its own random
    stream, so asking for more leaves the first ones as they were.

    Args:
        world: The world, with its start and goal.
        count: The number of obstacles.
        top_speed: Each moves at between half of this and all of it, in m/s.
        clearance: The clearance of the route that they cross, in metres.
        seed: The seed of their paths, speeds and sizes.
        bounded: The world's `bounded_field`, if there is one already.

    Raises:
        InputError: If there is no route, or no space for an obstacle away from the start and the goal.
    """
    route, movers = _route(world, bounded or bounded_field(world), clearance), []
    for index in range(count):
        rng = np.random.default_rng([*seed, index])
        speed = top_speed * rng.uniform(0.5, 1)
        for attempt in range(TRIES):
            walks = index % 2 == 0 and attempt < TRIES // 2
            if mover := _crossing(world, route, clearance, walks, speed, rng):
                movers.append(mover)
                break
        else:
            raise InputError("env.movers: the route leaves no room for one away from its start and goal")
    return movers


def _route(world: World, field: Field, clearance: float) -> Array:
    """Return points along the shortest path through the world's route, `STEP_M` apart."""
    legs = [world.start[None]]
    for index, goal in enumerate(world.route[1:]):
        plan = BubbleStar().plan(field, legs[-1][-1], goal, clearance)
        if plan.status == "success":
            legs.append(plan.path[1:])
        elif index >= len(world.waypoints):  # which would be skipped
            raise InputError(f"env.movers needs a route for them to cross: {plan.message}")
    path = np.concatenate(legs)
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    along = np.arange(0, lengths[-1] + STEP_M, STEP_M)
    return np.column_stack([np.interp(along, lengths, axis) for axis in path.T])


def _crossing(
    world: World, route: Array, clearance: float, walks: bool, speed: float, rng: np.random.Generator
) -> Mover | None:
    at = int(rng.integers(len(route)))
    ahead = route[min(at + 1, len(route) - 1)] - route[max(at - 1, 0)]
    angle = math.atan2(ahead[1], ahead[0]) + math.pi / 2 + rng.uniform(-math.pi / 4, math.pi / 4)
    centre, radius, height = route[at].copy(), rng.uniform(*BALL_RADII_M), 0.0
    if walks:
        radius, height = WALKER_RADIUS_M, WALKER_AXIS_M
        with world.field.compiled() as field:
            drop = _drop_to_ground(field, centre, height + 2 * radius)
        if drop == math.inf:
            return None
        centre[2] += height / 2 + radius + 2 * WALL_GAP_M - drop
    middle = round(REACH_M / STEP_M)
    places = centre + np.outer(np.arange(-middle, middle + 1) * STEP_M, [math.cos(angle), math.sin(angle), 0])
    rises = np.linspace(-height / 2, height / 2, math.ceil(height / (2 * STEP_M)) + 1)
    allowed = _is_allowed(world, places, radius, height, clearance)
    with world.field.compiled() as field:
        first, last = (_last_clear(field, places, allowed, rises, radius, direction) for direction in (-1, 1))
    if not first < middle < last or (last - first) * STEP_M < LEAST_LENGTH_M:
        return None
    return Mover(places[[first, last]], speed, radius, height, phase=None)


def _is_allowed(world: World, places: Array, radius: float, height: float, clearance: float) -> Array:
    """Return which of the (N, 3) capsule centres are in bounds and clear of both the start and the goal."""
    capsules = np.column_stack([places, np.tile([radius, height], (len(places), 1))])
    is_clear = gaps(np.stack([world.start, world.goal]), capsules).min(axis=0) >= clearance + ENDS_GAP_M
    return is_clear & ((places >= world.bounds[0]) & (places <= world.bounds[1]))[:, :2].all(axis=1)


@kernel
def _drop_to_ground(field: FieldHandle, point: Array, most: float) -> float:
    """Return the height of `point` above the ground, to half a step, or infinity if it is `most` or more."""
    step, halves = STEP_M / 2, 0
    while halves < math.ceil(most / step):
        distance = query(field, point[0], point[1], point[2] - halves * step)
        if distance < step:
            return halves * step
        halves += max(int((distance - ROUNDING_M) / step), 1)
    return math.inf


@kernel
def _last_clear(
    field: FieldHandle, places: Array, allowed: Array, rises: Array, radius: float, direction: int
) -> int:
    """Return the index of the last place, in a `direction` of ±1 from the middle, that a capsule can reach.

    Its axis must stay clear of the mesh, and a walker must have ground under it. A distance changes by no
    more than the step, so each of the heights in `rises` is queried again only when its margin may have run
    out.
    """
    at, margins = len(places) // 2, np.zeros(len(rises))
    while 0 <= at < len(places) and allowed[at]:
        for i in range(len(rises)):
            margins[i] -= STEP_M + ROUNDING_M
            if margins[i] < 0:
                distance = query(field, places[at, 0], places[at, 1], places[at, 2] + rises[i])
                margins[i] = distance - (radius + WALL_GAP_M)
                if i == 0 and len(rises) > 1:
                    margins[i] = min(margins[i], radius + KERB_M - distance)
                if margins[i] < 0:
                    return at - direction
        at += direction
    return at - direction
