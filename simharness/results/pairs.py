"""One method against another, run by run on what they share."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simharness.results.design import independent
from simharness.results.estimates import has_ended, value_of
from simharness.results.intervals import Interval, bootstrap, sign_test
from simharness.results.labels import higher_is_better
from simharness.results.suite import Entry, Labels

TIE = 1e-3  # relative
MAX_LOG = 700  # exp overflows soon after


class Pair(NamedTuple):
    labels: Labels
    ours: float | None
    """None for a failure."""
    theirs: float | None


class Contrast(NamedTuple):
    unit: str
    """What the independent groups of pairs are, such as "route"."""
    units: int
    ratio: float | None
    """Ours over theirs: the geometric mean over the units, of the pairs that both solved."""
    interval: Interval | None
    record: tuple[int, int, int]
    """Pairs won, tied and lost."""
    failures: tuple[int, int]
    verdict: int
    """1 if ours is shown to win, -1 to lose, else 0."""


def contrast(runs: list[tuple[Entry, Entry]], metric: str, worlds: Iterable[str] = ()) -> Contrast | None:
    """`worlds` are the labels to pool over. None if the metric does not apply to both methods."""
    runs = [(ours, theirs) for ours, theirs in runs if has_ended(ours) and has_ended(theirs)]
    if not runs or not all(_applies(side, metric) for side in zip(*runs, strict=True)):
        return None
    pairs = [Pair(ours.labels, value_of(ours, metric), value_of(theirs, metric)) for ours, theirs in runs]
    unit, groups = independent([pair.labels for pair in pairs], worlds)
    units = [[pairs[index] for index in group] for group in groups]
    if unit == "seed" and len({pair[1:] for pair in pairs}) == 1:  # neither method uses its seed
        unit, units = "run", [pairs]
    sign = 1 if higher_is_better(metric) else -1
    record = Counter(_outcome([pair], sign) for pair in pairs)
    ratio, interval = _ratio(units)
    # A ratio leaves out failures, so it cannot speak for a method that failed where the other did not.
    verdict = 0 if interval is None else sign * ((interval[0] > 1) - (interval[1] < 1))
    failed_alone = {_outcome([pair], sign) for pair in pairs if None in pair[1:]} - {0}
    if ratio is None or (failed_alone and (not verdict or -verdict in failed_alone)):
        outcomes = Counter(_outcome(group, sign) for group in units)
        verdict = sign_test(outcomes[1], outcomes[-1])
    elif record[verdict] <= record[-verdict]:
        verdict = 0
    failures = sum(pair.ours is None for pair in pairs), sum(pair.theirs is None for pair in pairs)
    return Contrast(unit, len(units), ratio, interval, (record[1], record[0], record[-1]), failures, verdict)


def _applies(entries: tuple[Entry, ...], metric: str) -> bool:
    succeeded = [entry for entry in entries if entry.run.status == "success"]
    return not succeeded or any(value_of(entry, metric) is not None for entry in succeeded)


def _solved(pairs: list[Pair]) -> list[tuple[float, float]]:
    return [(ours, theirs) for _, ours, theirs in pairs if ours is not None and theirs is not None]


def _outcome(pairs: list[Pair], sign: int) -> int:
    """1, 0 or -1. Whoever fails more loses; otherwise the values decide."""
    if spared := sum((pair.theirs is None) - (pair.ours is None) for pair in pairs):
        return 1 if spared > 0 else -1
    ours, theirs = np.sum(_solved(pairs) or [(0, 0)], axis=0)
    return 0 if math.isclose(ours, theirs, rel_tol=TIE) else sign if ours > theirs else -sign


def _ratio(units: list[list[Pair]]) -> tuple[float | None, Interval | None]:
    solved = [np.array(found) for group in units if (found := _solved(group))]
    if not solved or any((values <= 0).any() for values in solved):
        return None, None
    logs = [float(np.mean(np.log(values[:, 0]) - np.log(values[:, 1]))) for values in solved]
    ratio, *ends = np.exp(np.clip([np.mean(logs), *(bootstrap(logs) or ())], -MAX_LOG, MAX_LOG)).tolist()
    return ratio, (ends[0], ends[1]) if ends else None
