"""How far an optimiser's flight time exceeds the bang-bang bound and a time-optimal retiming."""

import math

import numpy as np

from simharness.benchmarks.measures import Measurement
from simharness.benchmarks.measures.common import world_of
from simharness.core.arrays import Array
from simharness.core.errors import InfeasibleError, InputError
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.metrics import path_length
from simharness.navigation.airspace import Airspace
from simharness.tasks.mapping import learns
from simharness.trajectory import Trajectory, create

SAMPLES = 20_000  # steps along a curve


def retiming(
    config: RunConfig, *, optimizer: str = "minco", length: float = 88.0, radius: float = 1.0
) -> Measurement:
    """Measures how much longer an optimiser's trajectory takes than it must. In a straight corridor it is
    compared with the bang-bang bound, and along the world's route with a time-optimal retiming of its own
    curve. It needs a finished map, such as `mapper=truth` or `mapper=saved`.

    Args:
        config: The run whose world, map, planner and limits are used.
        optimizer: The name of the optimiser, which gets its default options.
        length: The length of the straight corridor in metres.
        radius: The radius of that corridor's balls in metres.

    Raises:
        InputError: If the map is not finished.
    """
    experiment = build_experiment(config, world := world_of(config))
    limits, method, mapper = config.limits, create(optimizer, seed=config.seed), experiment.make_mapper()
    if learns(mapper):
        raise InputError("the retiming measurement needs a finished map: set mapper=truth, or mapper=saved")
    airspace = Airspace(mapper, world.bounds, limits.clearance, None, config.vehicle.radius)
    plan = experiment.make_planner().plan(airspace, world.start, world.goal, limits.clearance)
    if plan.status != "success":
        return Measurement({}, {}, plan.status, plan.message)
    line = np.linspace([0, 0, 0, radius], [length, 0, 0, radius], math.ceil(length / radius) + 1)
    try:
        straight, routed = (
            method.optimize_route([corridor], ends, limits.v_max, limits.a_max)
            for corridor, ends in ((line, line[[0, -1], :3]), (plan.corridor, [world.start, world.goal]))
        )
    except InfeasibleError as error:
        return Measurement({}, {}, "infeasible", str(error))
    bound = bang_bang(length, limits.v_max, limits.a_max)
    retimed = least_time(*length_and_curvature(routed), limits.v_max, limits.a_max)
    metrics = {
        "straight_s": straight.duration,
        "bound_s": bound,
        "over_bound": straight.duration / bound - 1,
        "route_s": routed.duration,
        "retimed_s": retimed,
        "over_retimed": routed.duration / retimed - 1,
        # A needlessly winding curve is slow to retime too, and only this would show it.
        "straightened_s": bang_bang(path_length(plan.path), limits.v_max, limits.a_max),
    }
    return Measurement({f"retiming/{name}": value for name, value in metrics.items()}, {})


def bang_bang(length: float, v_max: float, a_max: float) -> float:
    """Return the least seconds from rest to rest over `length` m, within `v_max` m/s and `a_max` m/s²."""
    top = min(v_max, math.sqrt(length * a_max))
    return length / top + top / a_max


def length_and_curvature(flight: Trajectory) -> tuple[Array, Array]:
    """Cut a `flight` into `SAMPLES` steps, and return each one's length in metres and curvature in 1/m."""
    times = np.linspace(0, flight.duration, 2 * SAMPLES + 1)[1::2]
    velocity, acceleration = flight(times, 1), flight(times, 2)
    speed = np.maximum(np.linalg.norm(velocity, axis=1), 1e-12)
    along = (velocity * acceleration).sum(axis=1) / speed**2
    across = np.linalg.norm(acceleration - along[:, None] * velocity, axis=1)
    return speed * flight.duration / SAMPLES, across / speed**2


def least_time(lengths: Array, curvatures: Array, v_max: float, a_max: float) -> float:
    """Return the least seconds from rest to rest along a curve.

    One pass forwards and one backwards each speed up with whatever acceleration the turn leaves over.

    Args:
        lengths: The length of each short step of the curve in metres, (N,).
        curvatures: The curvature of each step in 1/m, (N,).
        v_max: The limit on the norm of the velocity, in m/s.
        a_max: The limit on the norm of the acceleration, in m/s². Nothing else is limited.
    """
    steps = list(zip(lengths.tolist(), curvatures.tolist(), strict=True))
    ceilings = np.minimum(v_max**2, a_max / np.maximum(curvatures, 1e-300))
    squares = [0.0, *np.minimum(ceilings[:-1], ceilings[1:]).tolist(), 0.0]  # of the speed between steps
    for _ in range(2):
        for i, (length, curvature) in enumerate(steps):
            tangential = math.sqrt(max(a_max**2 - (curvature * squares[i]) ** 2, 0))
            squares[i + 1] = min(squares[i + 1], squares[i] + 2 * tangential * length)
        steps.reverse()
        squares.reverse()
    speeds = np.sqrt(squares)
    return float((2 * lengths / (speeds[:-1] + speeds[1:])).sum())
