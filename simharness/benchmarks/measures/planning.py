"""Planners taking turns on the same problems: in a 2D grid, as in the paper's 2D figure, and in a world."""

import inspect
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from simharness import planners, trajectory
from simharness.benchmarks.measures import Measurement
from simharness.benchmarks.measures.common import medians, timed, world_of
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.field import Field
from simharness.core.grid_field import GridField
from simharness.formats.geometry.movingai import read_map, read_scenarios
from simharness.launch import methods
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.navigation.airspace import Airspace
from simharness.planners import Plan, Planner
from simharness.planners.astar import AStar
from simharness.planners.paper.baselines import PaperAStar
from simharness.planners.paper.bubblestar import PaperBubbleStar
from simharness.planners.space import path_length
from simharness.results.figures.illustrations import Example
from simharness.tasks.map_file import stored_seen
from simharness.tasks.mapping import learns

SIDE_M, CELL_M, OBSTACLES = 30.0, 0.2, 45  # of the generated 2D map

# The margin, in grid spacings, along what the paper calls a "clear grid path". Bubble* is sure to find one.
CLEAR = 1.5

OMPL = ("ompl_rrtstar", "ompl_bitstar")

PEER, PLAIN = "astar", "plain_"
PAPER_OURS, PAPER_PEER = "bubblestar_paper", "astar_paper"
NO_SHORTCUTS: dict[str, Any] = {"weight": 1.0, "coarsen": 1, "taut": False}
NO_SQUEEZE = NO_SHORTCUTS | {"squeeze": False}
ROUNDING = 1e-6  # relative, when lengths are compared


def search2d(
    config: RunConfig,
    *,
    pairs: int = 1000,
    refine: int = 1,
    map: str | None = None,
    scenarios: str | None = None,
) -> Measurement:
    """Compares the chosen planner with A* on many pairs of points in one grid map. A* gets the same grid,
    weight, coarse search and path shortcutting, and both planners also run without those shortcuts.

    Args:
        config: The run whose planner, clearance and seed are used.
        pairs: The number of problems. From a file of scenarios at most this many are taken, evenly spread.
        refine: The number of search nodes along the side of each cell of the map.
        map: A Moving AI map file, in 2D or 3D. Its cells count as metres, and its agent is a point. By
            default the map is a 30 m square of 0.2 m cells, with 45 random discs and rectangles.
        scenarios: A Moving AI file of problems for that map. By default the starts and goals are drawn from
            the largest connected free region.

    Raises:
        InputError: If the planner is A* itself, the scenarios do not fit the map, or the map has no free
            pair.
    """
    rng = np.random.default_rng(config.seed)
    if scenarios and not map:
        raise InputError("measure.scenarios needs the map that they are for: add measure.map=")
    field = GridField(read_map(map)) if map else GridField(clutter(rng), CELL_M)
    clearance, resolution = 0.0 if map else config.limits.clearance, field.resolution / refine
    problems = _listed(Path(scenarios), field, pairs) if scenarios else _drawn(rng, field, clearance, pairs)
    comparison = PlannerComparison(config.planner["name"], field, clearance)
    comparison.take_turns(grid_planners(config, resolution=resolution), problems)
    return comparison.measurement(resolution_m=resolution)


def clutter(rng: np.random.Generator) -> Array:
    """Scatter discs and rectangles over a square with `rng`, and return its occupied cells, (X, Y)."""
    centres = np.moveaxis(np.indices((round(SIDE_M / CELL_M),) * 2), 0, -1) * CELL_M
    occupied = np.zeros(centres.shape[:2], bool)
    for index in range(OBSTACLES):
        offsets = centres - rng.uniform(0, SIDE_M, 2)
        if index % 2:
            occupied |= np.linalg.norm(offsets, axis=-1) < rng.uniform(0.4, 1.5)
        else:
            occupied |= (np.abs(offsets) < rng.uniform(0.3, 2.0, 2)).all(axis=-1)
    return occupied


def _drawn(rng: np.random.Generator, field: GridField, clearance: float, pairs: int) -> Array:
    free = ~field.occupied
    if clearance:
        free[free] = field.distance(np.argwhere(free) * field.resolution) > clearance
    return drawn_pairs(rng, free, field.resolution, clearance, pairs)[0]


def drawn_pairs(
    rng: np.random.Generator, free: Array, cell: float, clearance: float, pairs: int
) -> tuple[Array, int]:
    """Draw starts and goals from the largest connected free region of a grid.

    Args:
        rng: The source of random numbers.
        free: Whether each cell may be used, as a 2D or 3D array.
        cell: The side of a cell in metres.
        clearance: The clearance in metres that `free` allows for. It appears only in the error message.
        pairs: The number of pairs.

    Returns:
        The pairs in metres, (pairs, 2, dim), each of two different cells, and the region's number of cells.

    Raises:
        InputError: If no region has two cells.
    """
    regions, _ = ndimage.label(free)
    cells = np.argwhere(free & (regions == np.bincount(regions[free], minlength=1).argmax()))
    if len(cells) < 2:
        raise InputError(f"the map has no two connected cells with {clearance:g} m of clearance")
    return cell * np.array([cells[rng.choice(len(cells), 2, replace=False)] for _ in range(pairs)]), len(
        cells
    )


def _listed(path: Path, field: GridField, pairs: int) -> Array:
    """Read at most `pairs` of a file's problems, evenly spread, since it lists them from short to long."""
    listed = [(each.start, each.goal) for each in read_scenarios(path) if each.start != each.goal]
    shape = field.occupied.shape
    if not listed or any(
        len(end) != len(shape) or np.greater_equal(end, shape).any() for p in listed for end in p
    ):
        raise InputError(f"{path}: its scenarios are not for a map of {' × '.join(map(str, shape))} cells")
    return np.array(listed, float)[np.unique(np.linspace(0, len(listed) - 1, pairs).astype(int))]


def paper2d(config: RunConfig, *, pairs: int = 1000, refine: int = 1, point: bool = True) -> Measurement:
    """Reproduces the paper's 2D figure of search, with Bubble* and A* as published. Each search is timed
    without the building of its corridor. Every pair is joined by what the paper calls a clear grid path, at
    the map's own resolution, so every `refine` gets the same pairs. `search/clear_share` is the share of the
    free cells that they are drawn from.

    Args:
        config: The run whose seed and clearance are used.
        pairs: The number of problems.
        refine: The number of search nodes along the side of each 0.2 m cell of the map.
        point: Whether the vehicle is a point, which needs no clearance. Otherwise it needs
            `limits.clearance`.
    """
    rng = np.random.default_rng(config.seed)
    field = GridField(clutter(rng), CELL_M)
    assert field.bounds is not None
    clearance, resolution = 0.0 if point else config.limits.clearance, CELL_M / refine
    free, clear = _free_and_clear(field, clearance)
    problems, region = drawn_pairs(rng, clear, CELL_M, clearance, pairs)
    comparison, compared = PlannerComparison(PAPER_OURS, field, clearance), paper_planners(resolution)
    comparison.take_turns(compared, problems)
    result = comparison.measurement(alone=True, resolution_m=resolution, clear_share=region / free.sum())
    start, goal = problems[np.linalg.norm(problems[:, 1] - problems[:, 0], axis=1).argmax()]
    plans = {name: compared[name].plan(field, start, goal, clearance) for name in (PAPER_OURS, PAPER_PEER)}
    paths = {name: plan.path for name, plan in plans.items() if len(plan.path)}
    return result._replace(example=Example(field.occupied, field.bounds, plans[PAPER_OURS].corridor, paths))


def _free_and_clear(field: GridField, clearance: float) -> tuple[Array, Array]:
    """Find the cells that the vehicle fits in, and those with the `CLEAR` margin, from the edge too."""
    shape = field.occupied.shape
    slack = field.distance(np.indices(shape).reshape(2, -1).T * CELL_M).reshape(shape) - clearance
    inside = np.pad(np.ones(np.subtract(shape, 2), bool), 1)
    return slack > 0, inside & (slack >= CLEAR * CELL_M - 1e-9)


def search(config: RunConfig, *, routes: int = 5, repeats: int = 3, ompl_time: float = 10.0) -> Measurement:
    """Compares the chosen planner with A*, the paper's two planners, and OMPL's RRT* and BIT*, on a finished
    map of a world. It needs `shared_map`, or a mapper such as `saved` that learns nothing.

    Args:
        config: The run whose world, map, planner and limits are used.
        routes: The number of problems. The first is the run's own route, and the rest are drawn as by
            `env.route`.
        repeats: How often the chosen planner and A* are timed on each route. The slow searches, which are the
            paper's and those without shortcuts, run once.
        ompl_time: The time that OMPL gets on a route, as a multiple of what the chosen planner took there.

    Raises:
        InputError: If the map is not finished, or the planner is A* itself.
    """
    world, ours, clearance = world_of(config), config.planner["name"], config.limits.clearance
    mapper = build_experiment(config, world).make_mapper()
    if learns(mapper):
        raise InputError("the search measurement needs a finished map: set shared_map, or mapper=saved")
    seen = stored_seen(mapper) if config.unknown == "blocked" else None
    comparison = PlannerComparison(
        ours, Airspace(mapper, world.bounds, clearance, seen, config.vehicle.radius), clearance
    )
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
        comparison.warm_up(planner, problems[0])
    for number, ends in enumerate(problems):
        for name in (*(ours, PEER) * repeats, PLAIN + ours, PLAIN + PEER, *paper):
            comparison.run(name, grid[name], number, ends)
        allowed = ompl_time * comparison.median_ms(ours, number) / 1e3
        for name in OMPL:
            for suffix, taut in (("", False), ("_taut", True)):
                peer = planners.create(name, seed=config.seed, time_s=allowed, taut=taut)
                comparison.run(name.removeprefix("ompl_") + suffix, peer, number, ends)
    corridor, times = comparison.run(ours, grid[ours], 0, problems[0]).corridor, list[float]()
    if not len(corridor):
        return comparison.measurement()
    for _ in range(1 + repeats):  # the first compiles
        timed(times, trajectory.optimize, corridor, *problems[0], config.limits.v_max, config.limits.a_max)
    return comparison.measurement(
        with_optimisation_ms=comparison.median_ms(ours, 0) + float(np.median(times[1:]))
    )


def grid_planners(config: RunConfig, **changes: Any) -> dict[str, Planner]:
    """Create four planners by name: that of `config`, a matched A*, and both without shortcuts.

    The matched A* has the same grid, weight, coarse search and path shortcutting. `changes` replace options
    of the config's planner. Raises InputError if that planner is A* itself.
    """
    name, options = methods.split(config.planner | changes)
    if config.planner["name"] == PEER:
        raise InputError(f"this measurement compares a planner with {PEER}: choose another planner")
    shared = {key: value for key, value in options.items() if key in inspect.signature(AStar).parameters}
    plain = {key: NO_SQUEEZE.get(key, value) for key, value in options.items()}
    return {
        config.planner["name"]: planners.create(name, seed=config.seed, **options),
        PEER: planners.create(PEER, **shared),
        PLAIN + config.planner["name"]: planners.create(name, seed=config.seed, **plain),
        PLAIN + PEER: planners.create(PEER, **shared | NO_SHORTCUTS),
    }


def paper_planners(resolution: float) -> dict[str, Planner]:
    """Create the paper's Bubble* and A* by name, on a grid with this `resolution` in metres."""
    return {PAPER_OURS: PaperBubbleStar(resolution), PAPER_PEER: PaperAStar(resolution)}


class PlannerComparison:
    """Records the times and the plans of several planners on numbered problems, and scores them.

    Each peer is compared with ours. A peer without shortcuts is compared with ours without them, and the
    paper's A* with the paper's Bubble*. The time of a search "alone" is that of the planner's call, less what
    it spent on its corridor.

    Args:
        ours: The name of the planner under test.
        field: The distance field that all of them search.
        clearance: The clearance that all paths must keep, in metres.
    """

    def __init__(self, ours: str, field: Field, clearance: float) -> None:
        self.ours, self._field, self._clearance = ours, field, clearance
        self._times: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._alone: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._plans: dict[str, dict[int, Plan]] = defaultdict(dict)

    def warm_up(self, planner: Planner, ends: Array) -> None:
        """Let a `planner` solve one problem between (2, dim) `ends` untimed, so that its code is compiled."""
        planner.plan(self._field, ends[0], ends[1], self._clearance)

    def run(self, name: str, planner: Planner, problem: int, ends: Array) -> Plan:
        """Time one search, record it and return its plan.

        Args:
            name: The name under which the planner is scored.
            planner: The planner.
            problem: The problem's number. If a planner repeats a problem, its median time counts.
            ends: The start and the goal in metres, (2, dim).
        """
        times = self._times[name][problem]
        plan = timed(times, planner.plan, self._field, *ends, self._clearance)
        times[-1] -= plan.uncharged_ms
        self._alone[name][problem].append(times[-1] - plan.corridor_ms)
        self._plans[name][problem] = plan
        return plan

    def take_turns(self, compared: dict[str, Planner], problems: Array) -> None:
        """Warm up the `compared` planners, then run each in turn on each of the (N, 2, dim) `problems`."""
        for planner in compared.values():
            self.warm_up(planner, problems[-1])
        for number, ends in enumerate(problems):
            for name, planner in compared.items():
                self.run(name, planner, number, ends)

    def median_ms(self, name: str, problem: int) -> float:
        """Return the median milliseconds that the planner with this `name` took on a `problem`."""
        return float(np.median(self._times[name][problem]))

    def measurement(self, alone: bool = False, **more: float) -> Measurement:
        """Score all that has been recorded.

        Args:
            alone: Whether the samples are the times of the searches alone, or of the whole calls.
            **more: Further metrics, whose names get the prefix `search/`.

        Returns:
            The measurement. Its status is `no_path` if ours solved nothing, or missed a problem that a peer
            solved.
        """
        calls, searches = _pooled(self._times), _pooled(self._alone)
        samples = searches if alone else calls
        metrics = medians("search", calls | {f"{name}_alone": times for name, times in searches.items()})
        metrics["search/problems"] = len(self._plans[self.ours])
        for name in self._plans:
            metrics |= {f"search/{name}_{key}": value for key, value in self._scores(name).items()}
        metrics |= {f"search/{key}": value for key, value in more.items()}
        solved = self._solved(self.ours)
        missed = set().union(*map(self._solved, self._plans)) - solved
        if missed or not solved:
            first = min(missed or self._plans[self.ours])
            cause = self._plans[self.ours][first].message
            return Measurement(metrics, samples, "no_path", f"{self.ours} failed on problem {first}: {cause}")
        return Measurement(metrics, samples)

    def _solved(self, name: str) -> set[int]:
        return {problem for problem, plan in self._plans[name].items() if plan.status == "success"}

    def _scores(self, name: str) -> dict[str, float]:
        """Score one planner. Means and ratios are over the problems that both it and ours solved."""
        rival = PLAIN + self.ours if name.startswith(PLAIN) else self.ours
        if name in (PAPER_OURS, PAPER_PEER) and PAPER_OURS in self._plans:
            rival = PAPER_OURS
        both = sorted(self._solved(name) & self._solved(rival))
        scores: dict[str, float] = {"solved": len(self._solved(name))}
        if not both:
            return scores
        (times, queries, lengths, searches), ours = self._columns(name, both), self._columns(rival, both)
        scores |= {"queries": queries.mean(), "path_m": lengths.mean()}
        if name != rival:
            scores |= {
                "speedup": float(np.median(times / ours[0])),
                "alone_speedup": float(np.median(searches / ours[3])),
                "queries_saved": 1 - ours[1].sum() / queries.sum(),
                "length_ratio": ours[2].sum() / lengths.sum(),
                "shorter": int((lengths < ours[2] * (1 - ROUNDING)).sum()),
            }
        return scores

    def _columns(self, name: str, problems: list[int]) -> Array:
        """Milliseconds, queries, lengths and milliseconds of the search alone: (4, problems)."""
        plans, alone = self._plans[name], self._alone[name]
        return np.array(
            [
                [self.median_ms(name, i), plans[i].queries, path_length(plans[i].path), np.median(alone[i])]
                for i in problems
            ]
        ).T


def _pooled(times: dict[str, dict[int, list[float]]]) -> dict[str, list[float]]:
    return {name: [t for each in problems.values() for t in each] for name, problems in times.items()}
