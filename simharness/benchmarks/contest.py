"""Planners on the same problems, taking turns, and how they compare."""

import inspect
from collections import defaultdict
from typing import Any

import numpy as np

from simharness import planners
from simharness.benchmarks.measures import Measurement, medians, timed
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.field import Field
from simharness.launch import methods
from simharness.launch.schema import RunConfig
from simharness.planners import Plan, Planner
from simharness.planners.astar import AStar
from simharness.planners.paper.baselines import PaperAStar
from simharness.planners.paper.bubblestar import PaperBubbleStar
from simharness.planners.space import path_length

PEER, PLAIN = "astar", "plain_"
PAPER_OURS, PAPER_PEER = "bubblestar_paper", "astar_paper"
NO_SHORTCUTS: dict[str, Any] = {"weight": 1.0, "coarsen": 1, "taut": False}
NO_SQUEEZE = NO_SHORTCUTS | {"squeeze": False}
ROUNDING = 1e-6  # relative, when lengths are compared


def grid_planners(config: RunConfig, **changes: Any) -> dict[str, Planner]:
    """The config's planner; A* with the same grid, weight and shortcuts; and both without shortcuts."""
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
    return {PAPER_OURS: PaperBubbleStar(resolution), PAPER_PEER: PaperAStar(resolution)}


class Contest:
    """The record of each contestant on numbered problems. `ours` is the one under test.

    A peer without shortcuts is compared with ours without them, and the paper's A* with the paper's Bubble*.
    A search "alone" is the planner's call less the time spent on its corridor.
    """

    def __init__(self, ours: str, field: Field, clearance: float) -> None:
        self.ours, self._field, self._clearance = ours, field, clearance
        self._times: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._alone: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._plans: dict[str, dict[int, Plan]] = defaultdict(dict)

    def warm_up(self, planner: Planner, ends: Array) -> None:
        """Keep compilation out of the timings."""
        planner.plan(self._field, ends[0], ends[1], self._clearance)

    def run(self, name: str, planner: Planner, problem: int, ends: Array) -> Plan:
        times = self._times[name][problem]
        plan = timed(times, planner.plan, self._field, *ends, self._clearance)
        times[-1] -= plan.uncharged_ms
        self._alone[name][problem].append(times[-1] - plan.corridor_ms)
        self._plans[name][problem] = plan
        return plan

    def take_turns(self, contestants: dict[str, Planner], problems: Array) -> None:
        for planner in contestants.values():
            self.warm_up(planner, problems[-1])
        for number, ends in enumerate(problems):
            for name, planner in contestants.items():
                self.run(name, planner, number, ends)

    def median_ms(self, name: str, problem: int) -> float:
        return float(np.median(self._times[name][problem]))

    def measurement(self, alone: bool = False, **more: float) -> Measurement:
        """It fails if ours missed a problem that a peer solved, or solved none. `alone` picks its samples."""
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
        """Means and ratios are over the problems that both this contestant and ours solved."""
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
