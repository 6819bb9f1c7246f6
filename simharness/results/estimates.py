"""Means over seeds and routes, with 95% confidence intervals."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import special

from simharness.results.suite import NOT_RUN, Entry

RATES = {"success_rate": "success", "collision_rate": "collision"}
UPPER_TAIL = 0.975


class Estimate(NamedTuple):
    mean: float
    interval: tuple[float, float] | None
    """None for a single observation."""


def estimate(entries: list[Entry], metric: str) -> Estimate | None:
    """A rate over all runs that ended, or a metric over those that succeeded. None if there are none."""
    if metric in RATES:
        ended = [entry.run.status for entry in entries if entry.run.status not in (NOT_RUN, "interrupted")]
        return wilson(ended.count(RATES[metric]), len(ended)) if ended else None
    by_route = defaultdict(list)
    for entry in entries:
        if entry.run.status == "success" and metric in entry.run.metrics:
            route = entry.labels.get("env.layout"), entry.labels.get("env.route")
            by_route[route].append(entry.run.metrics[metric])
    # Seeds on one route are not independent draws: for a deterministic planner they are copies.
    groups = list(by_route.values())
    return student(groups[0] if len(groups) == 1 else [float(np.mean(g)) for g in groups]) if groups else None


def student(values: list[float]) -> Estimate:
    mean, count = float(np.mean(values)), len(values)
    if count == 1:
        return Estimate(mean, None)
    half = float(special.stdtrit(count - 1, UPPER_TAIL) * np.std(values, ddof=1) / np.sqrt(count))
    return Estimate(mean, (mean - half, mean + half))


def wilson(hits: int, trials: int) -> Estimate:
    """Wilson's score interval, which stays honest when all or none succeed."""
    z, rate = float(special.ndtri(UPPER_TAIL)), hits / trials
    centre = (hits + z * z / 2) / (trials + z * z)
    half = z * (hits * (1 - rate) + z * z / 4) ** 0.5 / (trials + z * z)
    return Estimate(rate, (max(0.0, min(rate, centre - half)), min(1.0, max(rate, centre + half))))
