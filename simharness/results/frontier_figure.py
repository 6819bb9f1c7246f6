"""The frontier's figure: arrivals against the speed flown, and both rates against the limit by clutter."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simharness.results.frontier import WANTED, Frontier, Level, curves, frontier, levels_of
from simharness.results.styles import styles
from simharness.results.suite import CLUTTER, Entry

MARKERS = "osD^vP"
RATE_RANGE = -0.04, 1.04
APART = (
    0.025  # methods are drawn this share of a limit apart, or those with equal rates would hide each other
)


def draw_frontier(title: str, entries: list[Entry]) -> tuple[Figure, list[str]]:
    """Returns the methods' names too, for a legend."""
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
    """A limit at which none arrived has no speed, and shows only in the other panels."""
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
