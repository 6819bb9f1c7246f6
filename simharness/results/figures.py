"""A suite's still figures: bars with confidence intervals, and box plots of single timings."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from simharness.results.estimates import estimate
from simharness.results.labels import COLOURS, label
from simharness.results.overview import STYLE
from simharness.results.suite import Entry, SuiteResults, rows_of

LOG_SCALE_SPAN = 50  # largest over smallest


def write_figures(suite: SuiteResults, part: str, folder: Path) -> list[Path]:
    """Each as PNG and as PDF. Returns the PNG files."""
    entries, shown = suite.of(part), suite.parts[part]
    drawings: dict[str, Callable[[Axes], None]] = {
        metric: partial(_bars, entries, metric) for metric in shown.charts if estimate(entries, metric)
    }
    if any(entry.run.samples for entry in entries):
        drawings["times"] = partial(_boxes, entries)
    paths = []
    with mpl.rc_context({**STYLE, "axes.spines.top": False, "axes.spines.right": False}):
        for name, draw in drawings.items():
            figure = Figure(figsize=(6.4, 3.6), layout="constrained")
            axes = figure.subplots()
            axes.set(title=shown.title or part, axisbelow=True)
            axes.grid(axis="y", color="#e8e8e8")
            draw(axes)
            if axes.get_legend_handles_labels()[0]:
                figure.legend(loc="outside lower center", ncols=4, frameon=False)
            folder.mkdir(parents=True, exist_ok=True)
            paths.append(folder / (re.sub(r"\W+", "_", f"{part} {name}") + ".png"))
            figure.savefig(paths[-1], dpi=150)
            figure.savefig(paths[-1].with_suffix(".pdf"))
    return paths


def _bars(entries: list[Entry], metric: str, axes: Axes) -> None:
    """The part's last key gives the colours, and the others the groups."""
    rows = rows_of(entries)
    names = [list(labels.values()) or [""] for labels, _ in rows]
    cells = [("\n".join(name[:-1]), name[-1]) for name in names]
    means = []
    places, width = _places(axes, cells, list(rows[0][0])[:-1])
    for (x, style), (_, members) in zip(places, rows, strict=True):
        if found := estimate(members, metric):
            means.append(found.mean)
            reach = (
                None if found.interval is None else np.abs(np.subtract(found.interval, found.mean))[:, None]
            )
            axes.bar(x, found.mean, width, yerr=reach, capsize=2, error_kw={"linewidth": 0.8}, **style)
        if failed := sum(entry.run.status != "success" for entry in members):
            where = axes.get_xaxis_transform()
            axes.text(x, 0.02, f"{failed} failed", transform=where, rotation=90, ha="center", size=7)
    axes.set_ylabel(label(metric))
    if min(means) > 0 and max(means) > LOG_SCALE_SPAN * min(means):
        _log_scale(axes, min(means) / 3)
    else:
        axes.set_ylim(bottom=min(0, *means))


def _boxes(entries: list[Entry], axes: Axes) -> None:
    """Quartiles and median, with whiskers to the extremes."""
    samples: dict[tuple[str, str], list[float]] = {}
    rows = rows_of(entries)
    for labels, members in rows:
        for series, values in (item for entry in members for item in entry.run.samples.items()):
            samples.setdefault(("\n".join(labels.values()), series), []).extend(values)
    places, width = _places(axes, list(samples), list(rows[0][0]))
    for (x, style), values in zip(places, samples.values(), strict=True):
        line = {"color": style["color"]}  # so that a flat box still shows whose it is
        looks: dict = dict.fromkeys(("medianprops", "whiskerprops", "capprops"), line)
        looks["boxprops"] = {"facecolor": (style["color"], 0.35), "edgecolor": style["color"]}
        axes.boxplot(
            values, positions=[x], widths=0.85 * width, whis=(0, 100), patch_artist=True, manage_ticks=False,
            label=style["label"], **looks,
        )  # fmt: skip
    axes.set_ylabel("Time (ms)")
    _log_scale(axes, None)


def _places(
    axes: Axes, cells: list[tuple[str, str]], keys: list[str]
) -> tuple[list[tuple[float, dict]], float]:
    """For each (group, series), its place along X and its style; then the width of one. Labels the axis."""
    groups, series = (list(dict.fromkeys(column)) for column in zip(*cells, strict=True))
    width, places, named = 0.8 / len(series), [], set()
    for group, name in cells:
        index = series.index(name)
        style = {"color": COLOURS[index % len(COLOURS)], "label": "" if name in named else name}
        places.append((groups.index(group) - 0.4 + (index + 0.5) * width, style))
        named.add(name)
    axes.set_xticks(range(len(groups)), groups, size=8 if len(groups) < 9 else 6)
    axes.set(xlim=(-0.6, len(groups) - 0.4), xlabel=", ".join(key.removeprefix("measure.") for key in keys))
    return places, width


def _log_scale(axes: Axes, bottom: float | None) -> None:
    axes.set_yscale("log")
    axes.set_ylim(bottom=bottom)
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")  # the default needs mathtext, which is off
    axes.yaxis.set_minor_formatter(lambda value, _: "")
