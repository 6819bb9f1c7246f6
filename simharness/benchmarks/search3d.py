"""A planner taking turns with its peers on a finished map of a world."""

from dataclasses import replace

import numpy as np

from simharness import planners, trajectory
from simharness.benchmarks.contest import PEER, PLAIN, Contest, grid_planners, paper_planners
from simharness.benchmarks.measures import Measurement, timed, world_of
from simharness.core.errors import InputError
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.navigation.airspace import Airspace
from simharness.tasks.map_file import stored_seen
from simharness.tasks.mapping import learns

OMPL = ("ompl_rrtstar", "ompl_bitstar")


def compare(config: RunConfig, *, routes: int = 5, repeats: int = 3, ompl_time: float = 10.0) -> Measurement:
    """The config's planner against A* and OMPL on a finished map, over the world's route and drawn ones.

    OMPL gets `ompl_time` times what ours took on that route. The slow searches, plain and the paper's,
    are not repeated.
    """
    world, ours, clearance = world_of(config), config.planner["name"], config.limits.clearance
    mapper = build_experiment(config, world).make_mapper()
    if learns(mapper):
        raise InputError("the search measurement needs a finished map: set shared_map, or mapper=saved")
    seen = stored_seen(mapper) if config.unknown == "blocked" else None
    contest = Contest(ours, Airspace(mapper, world.bounds, clearance, seen, config.vehicle.radius), clearance)
    drawn = (world_of(replace(config, env=replace(config.env, route=route))) for route in range(1, routes))
    problems = [np.stack([each.start, each.goal]) for each in (world, *drawn)]
    paper = paper_planners(config.planner.get("resolution", 0.1))
    grid = paper | grid_planners(config)
    for planner in (
        grid[ours],
        grid[PEER],
        *paper.values(),
        *(planners.create(name, time_s=0.05, taut=True) for name in OMPL),
    ):
        contest.warm_up(planner, problems[0])
    for number, ends in enumerate(problems):
        for name in (*(ours, PEER) * repeats, PLAIN + ours, PLAIN + PEER, *paper):
            contest.run(name, grid[name], number, ends)
        allowed = ompl_time * contest.median_ms(ours, number) / 1e3
        for name in OMPL:
            for suffix, taut in (("", False), ("_taut", True)):
                peer = planners.create(name, seed=config.seed, time_s=allowed, taut=taut)
                contest.run(name.removeprefix("ompl_") + suffix, peer, number, ends)
    corridor, times = contest.run(ours, grid[ours], 0, problems[0]).corridor, list[float]()
    if not len(corridor):
        return contest.measurement()
    for _ in range(1 + repeats):  # the first compiles
        timed(times, trajectory.optimize, corridor, *problems[0], config.limits.v_max, config.limits.a_max)
    return contest.measurement(with_optimisation_ms=contest.median_ms(ours, 0) + float(np.median(times[1:])))
