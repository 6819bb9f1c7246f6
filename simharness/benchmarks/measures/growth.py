"""How time and memory grow with the world, the flight, the bounds and the trajectory."""

import tracemalloc
from dataclasses import replace

import numpy as np

from simharness import trajectory
from simharness.benchmarks.measures import Measurement
from simharness.benchmarks.measures.common import aligned, medians, survey_scans, timed, update_map, world_of
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.mappers import Mapper
from simharness.navigation.airspace import Airspace
from simharness.trajectory.minco.solver import STAGES, first_guess
from simharness.trajectory.request import LEAST_JERK, Leg, Limits


def larger_world(config: RunConfig, *, times: int = 10) -> Measurement:
    """Measures how a mapper's update time and memory grow with the mapped area. One map is given the survey
    of several copies of the world, which lie side by side. On the last copy it takes turns with an empty map.

    Args:
        config: The run whose world, sensor and mapper are used.
        times: The number of copies of the world.

    Raises:
        InputError: If the mapper does not report `memory_bytes`.
    """
    world = world_of(config)
    make_mapper, scans = build_experiment(config, world).make_mapper, list(survey_scans(config, world))
    pitch = np.ptp(world.bounds[:, 1]) + 2 * config.sensor.max_range  # no two copies share seen space
    small, large = make_mapper(), make_mapper()
    for copy in range(times - 1):
        for scan in scans:
            update_map(large, _moved(scan, copy * pitch))
    samples: dict[str, list[float]] = {"small": [], "large": []}
    for scan in scans:
        timed(samples["large"], update_map, large, _moved(scan, (times - 1) * pitch))
        timed(samples["small"], update_map, small, _moved(scan, 0))
    metrics = medians("growth", samples) | _memories(_megabytes(small), _megabytes(large))
    metrics["growth/time_ratio"] = sum(samples["large"]) / sum(samples["small"])
    return Measurement(metrics | {"growth/frames": times * len(scans)}, samples)


def longer_flight(config: RunConfig, *, times: int = 10, dealt: bool = False) -> Measurement:
    """Measures how a mapper's memory grows with the length of the flight, over several passes of one survey.

    Args:
        config: The run whose world, sensor and mapper are used.
        times: The number of passes.
        dealt: Whether to share the survey's frames out among the passes, so that each pass finds some new
            surface. Otherwise every pass repeats all of them.

    Raises:
        InputError: If the mapper does not report `memory_bytes`.
    """
    world = world_of(config)
    mapper, scans = (
        build_experiment(config, world).make_mapper(),
        aligned(config, world, survey_scans(config, world)),
    )
    sizes = []
    for lap in range(times):
        for scan in scans[lap::times] if dealt else scans:
            update_map(mapper, _moved(scan, 0))
        sizes.append(_megabytes(mapper))
    return Measurement(
        _memories(sizes[0], sizes[-1]) | {"growth/frames": len(scans) * (1 if dealt else times)}, {}
    )


def larger_bounds(config: RunConfig, *, times: int = 10, repeats: int = 5) -> Measurement:
    """Measures how a planner's time, queries and peak memory grow with the flight bounds. It makes the same
    search on the true field, in the world's own bounds and in larger ones.

    Args:
        config: The run whose world and planner are used.
        times: The factor by which the larger bounds are longer and wider.
        repeats: How often each search is timed.
    """
    world, clearance = world_of(config), config.limits.clearance
    planner, middle = build_experiment(config, world).make_planner(), world.bounds.mean(axis=0)
    boxes = {"small": world.bounds, "large": middle + (world.bounds - middle) * [times, times, 1]}
    problems = {
        name: (Airspace(world.field, box, clearance, None), world.start, world.goal, clearance)
        for name, box in boxes.items()
    }
    planner.plan(*problems["small"])
    samples: dict[str, list[float]] = {name: [] for name in boxes}
    for name in list(boxes) * repeats:
        timed(samples[name], planner.plan, *problems[name])
    metrics, peaks = medians("growth", samples), []
    for name, problem in problems.items():
        tracemalloc.start()
        plan = planner.plan(*problem)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        if plan.status != "success":
            return Measurement({}, {}, plan.status, plan.message)
        metrics[f"growth/{name}_queries"] = plan.queries
    return Measurement(metrics | _memories(*peaks), samples)


def more_pieces(config: RunConfig, *, balls: int = 40, times: int = 10, repeats: int = 200) -> Measurement:
    """Measures how the optimiser's time grows with the number of polynomial pieces, on winding corridors of
    two lengths. It times whole optimisations, and the cost with its derivatives, which is most of the work of
    an iteration.

    Args:
        config: The run whose speed and acceleration limits are used.
        balls: The length of the shorter corridor, in steps from one ball to the next.
        times: The factor by which the other corridor is longer.
        repeats: How often the cost and its derivatives are timed on each corridor.
    """
    v_max, a_max = config.limits.v_max, config.limits.a_max
    limits, rest = Limits(v_max, a_max, LEAST_JERK), np.zeros((3, 3))
    problems, metrics = {}, dict[str, float]()
    for name, count in (("small", balls), ("large", balls * times)):
        corridor, whole = _winding(count + 1), list[float]()
        start, goal = corridor[[0, -1], :3].tolist()
        problems[name] = first_guess([Leg(corridor.tolist(), start, goal)], rest, limits, 3)
        problems[name].optimise(STAGES[0], 0, 0.0)  # no iterations: the cost and its derivatives alone
        for _ in range(3):
            timed(whole, trajectory.optimize, corridor, start, goal, v_max, a_max)
        metrics[f"growth/{name}_pieces"] = len(problems[name].problem.targets)
        metrics[f"growth/{name}_optimisation_ms"] = float(np.median(whole))
    samples: dict[str, list[float]] = {name: [] for name in problems}
    for name in list(problems) * repeats:
        timed(samples[name], problems[name].optimise, STAGES[0], 0, 0.0)
    small, large = (np.median(samples[name]) / metrics[f"growth/{name}_pieces"] for name in problems)
    metrics["growth/time_per_piece_ratio"] = large / small
    return Measurement(medians("growth", samples) | metrics, samples)


def _winding(count: int) -> Array:
    """Return a winding corridor of balls with a radius of 1 m, (count, 4)."""
    along = 1.2 * np.arange(count)
    return np.column_stack([along, 1.5 * np.sin(along / 2.5), 0.4 * np.sin(along / 4), np.ones(count)])


def _moved(scan: Scan, along_y: float) -> Scan:
    pose = scan.pose.copy()
    pose[1, 3] += along_y
    return replace(scan, pose=pose)


def _megabytes(mapper: Mapper) -> float:
    if not mapper.memory_bytes:
        raise InputError("this measurement needs a mapper that reports memory_bytes")
    return mapper.memory_bytes / 1e6


def _memories(small: float, large: float) -> dict[str, float]:
    return {"growth/small_mb": small, "growth/large_mb": large, "growth/memory_ratio": large / small}
