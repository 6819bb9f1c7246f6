"""95% confidence intervals, and the sign test."""

import math

import numpy as np
from scipy import special

from simharness.core.arrays import Array

Interval = tuple[float, float]

TAIL = 0.025
LARGEST_T = float(special.stdtrit(2, 0.99))  # of three skewed values, Student's 98% interval covers about 95%
LEAST_FOR_BOOTSTRAP = 3
RESAMPLES = 4000
DRAWS_AT_ONCE = 1_000_000


def student(values: list[float]) -> Interval:
    """Return Student's interval for the mean of two or more `values`."""
    mean, count = float(np.mean(values)), len(values)
    half = float(special.stdtrit(count - 1, 1 - TAIL) * np.std(values, ddof=1) / np.sqrt(count))
    return mean - half, mean + half


def stratified(strata: list[Array]) -> Interval | None:
    """Return Welch and Satterthwaite's interval for the sum of the means of independent samples.

    It is None unless each of the `strata` has at least two values.
    """
    if min(map(len, strata)) < 2:
        return None
    total, counts = float(sum(values.mean() for values in strata)), np.array(list(map(len, strata)))
    variances = np.array([values.var(ddof=1) for values in strata]) / counts
    if not variances.any():
        return total, total
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    half = float(special.stdtrit(freedom, 1 - TAIL) * np.sqrt(variances.sum()))
    return total - half, total + half


def wilson(rate: float, trials: int) -> Interval:
    """Return Wilson's score interval for a `rate` of success over some independent `trials`.

    It stays valid when all or none succeed. If the number of successes is not whole, it is rounded outwards
    at each end.
    """
    from scipy.stats import binomtest

    hits = round(rate * trials, 9)
    low, high = (
        binomtest(count, trials).proportion_ci(1 - 2 * TAIL, "wilson")
        for count in (math.floor(hits), math.ceil(hits))
    )
    return float(low.low), float(high.high)


def bootstrap(values: list[float]) -> Interval | None:
    """Return a seeded, studentised bootstrap interval for the mean of `values`, or None for fewer than three.

    The plain percentile bootstrap covers only 70% with three values, and 90% with ten. This one is never
    narrower than Student's interval. Resamples of very few values often have no spread to divide by, so each
    side is capped at `LARGEST_T` standard errors, which is what three values need.
    """
    data, count = np.sort(values), len(values)  # sorted, so that the order of the runs does not matter
    if count < LEAST_FOR_BOOTSTRAP:
        return None
    mean, spread = float(data.mean()), float(data.std(ddof=1))
    if data[0] == data[-1]:
        return mean, mean
    reach = np.quantile(_studentised(data), [TAIL, 1 - TAIL], method="nearest") * [-1, 1]
    above, below = np.clip(reach, special.stdtrit(count - 1, 1 - TAIL), LARGEST_T) * spread / count**0.5
    return mean - float(below), mean + float(above)


def _studentised(data: Array) -> Array:
    """Return Student's t of each resample about the data's mean. It is infinite for one without spread."""
    random, count, found = np.random.default_rng(0), len(data), []
    for batch in np.array_split(np.arange(RESAMPLES), RESAMPLES * count // DRAWS_AT_ONCE + 1):
        drawn = random.choice(data, (len(batch), count))
        shift, spread = drawn.mean(axis=1) - data.mean(), drawn.std(axis=1, ddof=1)
        found.append(np.divide(shift * count**0.5, spread, out=np.copysign(np.inf, shift), where=spread > 0))
    return np.concatenate(found)


def sign_test(wins: int, losses: int) -> int:
    """Return 1 if `wins` prevail beyond chance, -1 if `losses` do, and otherwise 0.

    The test is two-sided at 5%, so it takes at least six outcomes to show anything.
    """
    from scipy.stats import binomtest

    if wins == losses or binomtest(wins, wins + losses).pvalue > 2 * TAIL:
        return 0
    return 1 if wins > losses else -1
