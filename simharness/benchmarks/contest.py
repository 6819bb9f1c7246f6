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
from simharness.planners.space import path_length

PEER, PLAIN = "astar", "plain_"
NO_SHORTCUTS: dict[str, Any] = {"weight": 1.0, "coarsen": 1, "taut": False}
AS_PUBLISHED = NO_SHORTCUTS | {"squeeze": False}
ROUNDING = 1e-6  # relative, when lengths are compared


def grid_planners(config: RunConfig, **changes: Any) -> dict[str, Planner]:
    """The config's planner; A* with the same grid, weight and shortcuts; and both as published."""
    name, options = methods.split(config.planner | changes)
    if config.planner["name"] == PEER:
        raise InputError(f"this measurement compares a planner with {PEER}: choose another planner")
    shared = {key: value for key, value in options.items() if key in inspect.signature(AStar).parameters}
    plain = {key: AS_PUBLISHED.get(key, value) for key, value in options.items()}
    return {
        config.planner["name"]: planners.create(name, seed=config.seed, **options),
        PEER: planners.create(PEER, **shared),
        PLAIN + config.planner["name"]: planners.create(name, seed=config.seed, **plain),
        PLAIN + PEER: planners.create(PEER, **shared | NO_SHORTCUTS),
    }


class Contest:
    """The record of each contestant on numbered problems. `ours` is the one under test.

    A peer without shortcuts is compared with ours without them.
    """

    def __init__(self, ours: str, field: Field, clearance: float) -> None:
        self.ours, self._field, self._clearance = ours, field, clearance
        self._times: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._plans: dict[str, dict[int, Plan]] = defaultdict(dict)

    def warm_up(self, planner: Planner, ends: Array) -> None:
        """Keep compilation out of the timings."""
        planner.plan(self._field, ends[0], ends[1], self._clearance)

    def run(self, name: str, planner: Planner, problem: int, ends: Array) -> Plan:
        plan = timed(self._times[name][problem], planner.plan, self._field, *ends, self._clearance)
        self._plans[name][problem] = plan
        return plan

    def median_ms(self, name: str, problem: int) -> float:
        return float(np.median(self._times[name][problem]))

    def measurement(self, **more: float) -> Measurement:
        """It fails if ours missed a problem that a peer solved, or solved none."""
        samples = {name: [t for each in times.values() for t in each] for name, times in self._times.items()}
        metrics = medians("search", samples) | {"search/problems": len(self._plans[self.ours])}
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
        both = sorted(self._solved(name) & self._solved(rival))
        scores: dict[str, float] = {"solved": len(self._solved(name))}
        if not both:
            return scores
        (times, queries, lengths), ours = self._columns(name, both), self._columns(rival, both)
        scores |= {"queries": queries.mean(), "path_m": lengths.mean()}
        if name != rival:
            scores |= {
                "speedup": float(np.median(times / ours[0])),
                "queries_saved": 1 - ours[1].sum() / queries.sum(),
                "length_ratio": ours[2].sum() / lengths.sum(),
                "shorter": int((lengths < ours[2] * (1 - ROUNDING)).sum()),
            }
        return scores

    def _columns(self, name: str, problems: list[int]) -> Array:
        """Milliseconds, queries and lengths: (3, problems)."""
        plans = self._plans[name]
        return np.array(
            [[self.median_ms(name, i), plans[i].queries, path_length(plans[i].path)] for i in problems]
        ).T
