"""The frontier, which is the fastest mean speed at which 95% of flights arrive, with its tables and figure.

docs/suites.md gives the rules and their reasons.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special
from scipy.optimize import isotonic_regression

from simharness.results.analysis.intervals import TAIL, Interval, student, wilson
from simharness.results.analysis.means import has_ended
from simharness.results.figures.styles import styles
from simharness.results.glossary import number
from simharness.results.markup import ABSENT, Table
from simharness.results.suite import CLUTTER, REPLICATES, SPEED_LIMIT, Entry, Labels, independent

WANTED = 0.95  # the share of flights that must arrive
# The number of independent flights, all arriving, that it takes to show that rate.
UNITS_TO_SHOW = math.ceil(math.log(TAIL) / math.log(WANTED))

MARKERS = "osD^vP"
RATE_RANGE = -0.04, 1.04
# Methods are drawn this share of a limit apart, or those with equal rates would hide each other.
APART = 0.025


class Level(NamedTuple):
    """One method's flights at one speed limit."""

    limit: float
    flights: int
    arrived: int
    collided: int
    units: int
    """How many of the flights are independent: one for each layout, usually."""
    speeds: list[float]
    """The straight-line distance over the time to arrive, in m/s, as a mean for each unit that had an
    arrival.
    """

    @property
    def rate(self) -> float:
        """The share of the flights that arrived."""
        return self.arrived / self.flights

    @property
    def rate_interval(self) -> Interval:
        """Clopper and Pearson's interval for the rate, on which the frontier's own interval rests.

        Wilson's covers too little this close to 1.
        """
        hits, misses = self.rate * self.units, (1 - self.rate) * self.units
        low = special.betaincinv(hits, misses + 1, TAIL) if hits else 0
        return float(low), float(special.betaincinv(hits + 1, misses, 1 - TAIL) if misses else 1)

    @property
    def shown_interval(self) -> Interval:
        """Wilson's interval for the rate. It is the one printed, as in every other table of these flights."""
        return wilson(self.rate, self.units)

    @property
    def speed(self) -> float:
        """The mean of `speeds` in m/s, or 0 if no flight arrived."""
        return float(np.mean(self.speeds)) if self.speeds else 0.0

    @property
    def speed_interval(self) -> Interval:
        """Student's interval for the speed in m/s. With fewer than two values it is from 0 to infinity."""
        low, high = student(self.speeds) if len(self.speeds) > 1 else (0, math.inf)
        return max(low, 0), high


class Frontier(NamedTuple):
    """One method's results over all the speed limits."""

    levels: list[Level]
    """The results at each limit, from the lowest up."""
    passed: list[Level]
    """Those at which enough flights arrived."""
    interval: Interval
    """The interval for the best speed in m/s. It allows for chance both in the speeds and in which limits
    pass.
    """

    @property
    def best(self) -> Level | None:
        """The passing level with the highest mean speed, or None if none passed."""
        return max(self.passed, key=lambda level: level.speed, default=None)


def frontier(entries: list[Entry]) -> Frontier:
    """Find the frontier of one method from its `entries`.

    The arrival rate is taken not to rise with the limit. A limit that did better than a lower one is
    therefore pooled with it by isotonic regression, so that one lucky limit cannot pass alone.
    """
    levels = levels_of(entries)
    if not levels:
        return Frontier([], [], (0, math.inf))
    rates, weights = [level.rate for level in levels], [level.flights for level in levels]
    falling = isotonic_regression(rates, weights=weights, increasing=False).x
    passed = [level for level, rate in zip(levels, falling, strict=True) if rate >= WANTED - 1e-9]
    bounds = np.array([level.rate_interval for level in levels])
    certain = np.logical_and.accumulate(bounds[:, 0] >= WANTED)
    possible = np.logical_or.accumulate(bounds[::-1, 1] >= WANTED)[::-1]
    speeds = np.array([level.speed_interval for level in levels])
    low, high = speeds[certain, 0].max(initial=0), speeds[possible, 1].max(initial=0)
    return Frontier(levels, passed, (float(low), float(high)))


def levels_of(entries: list[Entry]) -> list[Level]:
    """Summarise one method's flown `entries` at each speed limit, from the lowest up."""
    by_limit = defaultdict(list)
    for entry in filter(_is_trial, entries):
        by_limit[float(entry.labels[SPEED_LIMIT])].append(entry)
    return [_level(limit, flights) for limit, flights in sorted(by_limit.items())]


def _level(limit: float, flights: list[Entry]) -> Level:
    units = [[flights[index] for index in unit] for unit in independent([f.labels for f in flights])[1]]
    speeds = [[speed for entry in unit if (speed := _speed(entry)) is not None] for unit in units]
    statuses = [entry.run.status for entry in flights]
    counts = len(flights), statuses.count("success"), statuses.count("collision"), len(units)
    return Level(limit, *counts, [float(np.mean(each)) for each in speeds if each])


def _speed(entry: Entry) -> float | None:
    """Return an arrival's straight-line speed. `flight/mean_speed_mps` would count a detour as progress."""
    metres, seconds = (entry.run.metrics.get(f"flight/{name}") for name in ("straight_m", "arrival_s"))
    return metres / seconds if entry.run.status == "success" and metres and seconds else None


def _is_trial(entry: Entry) -> bool:
    """Return whether the method was tried. Bad input or a blocked start or goal stops a run before that."""
    run = entry.run
    was_tried = any(not name.startswith("world/") for name in run.metrics)
    is_void = run.status in ("start_blocked", "goal_blocked") and not was_tried
    return (
        has_ended(entry)
        and not is_void
        and not (run.provenance.get("refused") or run.provenance.get("stopped"))
    )


def curves(entries: list[Entry], pooled: Collection[str] = ()) -> list[tuple[Labels, list[Entry]]]:
    """Group `entries` by all labels but the speed limit, the replicates and the keys in `pooled`."""
    groups, dropped = defaultdict(list), {SPEED_LIMIT, *REPLICATES, *pooled}
    for entry in entries:
        groups[tuple(item for item in entry.labels.items() if item[0] not in dropped)].append(entry)
    return [(dict(labels), members) for labels, members in groups.items()]


def frontier_tables(title: str, entries: list[Entry]) -> list[Table]:
    """Tabulate the frontier of each method in a part's `entries`, under captions that begin with `title`.

    The first table pools the clutters. If the clutter varies, a second keeps them apart.
    """
    heading = f"{title}: the fastest mean speed at which {WANTED:.0%} arrive"
    tables = [_table(heading, curves(entries, [CLUTTER]))._replace(notes=_notes(entries))]
    if len({entry.labels.get(CLUTTER) for entry in entries}) > 1:
        tables.append(_table(f"{heading}, by clutter", curves(entries)))
    return tables


def _table(title: str, groups: list[tuple[Labels, list[Entry]]]) -> Table:
    keys = list(groups[0][0])
    header = [*keys, "Speed (m/s)", "At the limit (m/s)", "Speed there (m/s)", "Arrived there", "Remark"]
    return Table(
        title,
        header,
        [[*labels.values(), *_cells(each)] for labels, each in groups],
        len(keys),
        keys=len(keys),
    )


def _cells(entries: list[Entry]) -> list[str]:
    found, remark = frontier(entries), []
    if not found.levels:
        return [*[ABSENT] * 4, "not flown"]
    if not (best := found.best):
        top = max(found.levels, key=lambda level: level.rate)
        remark.append(f"at best {top.arrived}/{top.flights}, at {top.limit:g} m/s")
    elif len(found.passed) == len(found.levels):
        remark.append("no limit was too high")
    if left_out := len(entries) - sum(level.flights for level in found.levels):
        remark.append(f"{left_out} of {len(entries)} not flown")
    if over := sum(entry.run.is_over_limits for entry in entries):
        remark.append(f"{over} of {len(entries)} over the limit")
    cells = [f"none {_bracketed(found.interval)}", *[ABSENT] * 3]
    if best:
        cells = [
            f"{number(best.speed)} {_bracketed(found.interval, best.speed)}",
            f"{best.limit:g}",
            f"{number(best.speed)} {_bracketed(best.speed_interval, best.speed)}",
            "{}/{} [{:.2f}, {:.2f}]".format(best.arrived, best.flights, *best.shown_interval),
        ]
    return [*cells, "; ".join(remark)]


def _bracketed(interval: Interval, like: float | None = None) -> str:
    return "[{}, {}]".format(*(number(end, like=like) if end else "0" for end in interval))


def _notes(entries: list[Entry]) -> tuple[str, ...]:
    unit, units = independent([entry.labels for entry in entries])
    return (
        "Speed is the straight line from start to goal over the time to arrive, for the flights that did. "
        "It is the best among the limits flown, with all clutters pooled. Its interval begins at 0 until "
        f"{WANTED:.0%} is shown by an exact bound, which takes {UNITS_TO_SHOW} {unit}s without a failure; "
        f"these flights have {len(units)}. The interval of the speed there takes that limit as given.",
    )


def draw_frontier(title: str, entries: list[Entry]) -> tuple[Figure, list[str]]:
    """Draw the frontier of each method in a part's `entries`, under a `title`.

    The first panel shows the arrival rate against the speed flown. The others show the rates of arrival and
    collision against the limit, at each clutter.

    Returns:
        The figure, and the methods' names for a legend.
    """
    clutters = list(dict.fromkeys(entry.labels.get(CLUTTER) for entry in entries))
    methods = curves(entries, [CLUTTER])
    figure = Figure(figsize=(4.4 + 2.1 * len(clutters), 4.4), layout="constrained")
    grid = figure.add_gridspec(2, 1 + len(clutters), width_ratios=[2.1] + [1] * len(clutters))
    pooled = figure.add_subplot(grid[:, 0], title=title, ylabel="Share that arrived", ylim=RATE_RANGE)
    panels = [[figure.add_subplot(grid[row, 1 + at]) for row in range(2)] for at in range(len(clutters))]
    names = [", ".join(labels.values()) for labels, _ in methods]
    for index, ((_, members), style) in enumerate(zip(methods, styles(len(methods)), strict=True)):
        look = {"color": style.colour, "marker": MARKERS[index % len(MARKERS)], "ms": 4, "lw": 1.2}
        _against_speed(pooled, frontier(members), names[index], look)
        for clutter, pair in zip(clutters, panels, strict=True):
            levels = levels_of([entry for entry in members if entry.labels.get(CLUTTER) == clutter])
            _against_limit(pair, levels, 1 + APART * (index - (len(methods) - 1) / 2), look)
    pooled.set_xlabel("Mean speed of those that arrived (m/s)\nRinged: the fastest with 95%")
    pooled.set_xlim(left=0)
    pooled.axhline(WANTED, color="#555555", linestyle="--", linewidth=0.8)
    limits = [level.limit for level in levels_of(entries)]
    for clutter, (arrivals, collisions) in zip(clutters, panels, strict=True):
        for axes, name in (arrivals, "Arrived"), (collisions, "Collided"):
            axes.set(xscale="log", ylim=RATE_RANGE, ylabel=name if clutter == clutters[0] else "")
            axes.set_xticks(limits, [f"{limit:g}" for limit in limits])
            axes.minorticks_off()
        arrivals.axhline(WANTED, color="#555555", linestyle="--", linewidth=0.8)
        arrivals.set_title(f"Clutter {clutter}" if clutter else "")
        collisions.set_xlabel("Speed limit (m/s)")
    return figure, [name for name in names if name]


def _against_speed(axes: Axes, found: Frontier, name: str, look: dict) -> None:
    """Draw the arrival rate against the speed. A limit without arrivals has no speed, and is left out."""
    levels = [level for level in found.levels if level.speeds]
    axes.plot([level.speed for level in levels], [level.rate for level in levels], label=name, **look)
    for level in levels:
        axes.vlines(level.speed, *level.shown_interval, color=look["color"], alpha=0.3, linewidth=1)
    if best := found.best:
        axes.plot(best.speed, best.rate, "o", color=look["color"], fillstyle="none", markersize=11)


def _against_limit(pair: list[Axes], levels: list[Level], shift: float, look: dict) -> None:
    limits = shift * np.array([level.limit for level in levels])
    pair[0].plot(limits, [level.rate for level in levels], **look)
    pair[1].plot(limits, [level.collided / level.flights for level in levels], **look)
