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

from simharness.core.paths import atomic_path
from simharness.results.analysis.frontier import draw_frontier
from simharness.results.analysis.means import RATES, Row, means
from simharness.results.figures.illustrations import (
    draw_example,
    draw_panels,
    example_of,
    kept_panels,
    mesh_panels,
)
from simharness.results.figures.overview import STYLE
from simharness.results.figures.styles import styles
from simharness.results.glossary import key_label, label, with_coverage
from simharness.results.suite import Entry, SuiteResults, method_keys, rows_of

LOG_SCALE_SPAN = 50  # the axis is logarithmic if the values span more than this factor
INCHES_PER_BAR, WIDEST_INCHES = 0.14, 24


def write_figures(suite: SuiteResults, part: str, folder: Path) -> list[Path]:
    """Write each figure of a `part` of a `suite` into `folder`, as PNG and PDF. Returns the PNG files."""
    entries, shown = suite.of(part), suite.parts[part]
    drawings: dict[str, Callable[[Axes], None]] = {}
    for metric in with_coverage(shown.charts, (entry.run for entry in entries)):
        rows = means(suite, part, metric)
        if any(row.estimate for row in rows):
            drawings[metric] = partial(_bars, rows, method_keys(entries), metric)
    if any(entry.run.samples for entry in entries):
        drawings["times"] = partial(_boxes, entries)
    if example := example_of(entries):
        drawings["paths"] = partial(draw_example, example)
    paths = []
    with mpl.rc_context({**STYLE, "axes.spines.top": False, "axes.spines.right": False}):
        if shown.frontier and entries:
            figure, names = draw_frontier(shown.title or part, entries)
            _add_legend(figure, names)
            paths.append(_save(figure, folder, f"{part} rates"))
        grids = {"panels": kept_panels(entries), "meshes": mesh_panels(entries) if shown.meshes else {}}
        for name in filter(grids.get, grids):
            paths.append(_save(draw_panels(shown.title or part, grids[name]), folder, f"{part} {name}"))
        for name, draw in drawings.items():
            figure = Figure(figsize=(6.4, 3.6), layout="constrained")
            axes = figure.subplots()
            axes.set(title=shown.title or part, axisbelow=True)
            axes.grid(axis="y", color="#e8e8e8")
            draw(axes)
            _add_legend(figure, axes.get_legend_handles_labels()[1])
            paths.append(_save(figure, folder, f"{part} {name}"))
    return paths


def _save(figure: Figure, folder: Path, name: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / (re.sub(r"\W+", "_", name) + ".png")
    for each in (path, path.with_suffix(".pdf")):
        save_figure(figure, each)
    return path


def save_figure(figure: Figure, path: Path) -> None:
    """Write a `figure` for a paper, as PNG or PDF by the suffix of `path`."""
    with mpl.rc_context({"pdf.fonttype": 42}), atomic_path(path) as draft:  # publishers refuse Type 3 fonts
        figure.savefig(draft, dpi=150, format=path.suffix[1:].lower())


def _add_legend(figure: Figure, names: list[str]) -> None:
    """Add a legend below a figure, which grows to hold it."""
    if names:
        width, height = figure.get_size_inches()
        columns = max(1, int(width / (0.7 + 0.07 * max(map(len, names)))))
        figure.set_size_inches(width, height + min(WIDEST_INCHES, 0.2 * (len(names) // columns)))
        figure.legend(loc="outside lower center", ncols=columns, frameon=False, handleheight=1.2)


def _bars(rows: list[Row], methods: list[str], metric: str, axes: Axes) -> None:
    """Draw a bar for each row. The methods, or else the part's last key, give the colours.

    The other keys give the groups.
    """
    keys = list(rows[0].labels)
    series = methods or keys[-1:]
    groups = [key for key in keys if key not in series]
    cells = [
        ("\n".join(row.labels[key] for key in groups), ", ".join(row.labels[key] for key in series))
        for row in rows
    ]
    places, width = _places(axes, cells, groups)
    shown = []
    for (x, style), row in zip(places, rows, strict=True):
        found = row.estimate
        axes.bar(x, found.mean if found else np.nan, width, edgecolor="white", linewidth=0, **style)
        if found and found.interval:
            reach = np.abs(np.subtract(found.interval, found.mean))[:, None]
            axes.errorbar(x, found.mean, reach, color="black", capsize=2, linewidth=0.8)
        elif found and len(found.values) > 1:
            axes.plot([x] * len(found.values), found.values, ".", color="black", markersize=2.5)
        if found:
            shown += [found.mean, *([] if found.interval else found.values)]
        if remark := _remark(row, metric):
            backing = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.6}
            where = axes.get_xaxis_transform()
            axes.text(x, 0.02, remark, transform=where, rotation=90, ha="center", size=6, bbox=backing)
    axes.set_ylabel(label(metric))
    if min(shown) > 0 and max(shown) > LOG_SCALE_SPAN * min(shown):
        _log_scale(axes, min(shown) / 3)
    else:
        axes.set_ylim(bottom=min(0, *shown))


def _remark(row: Row, metric: str) -> str:
    """Say which runs a bar leaves out, as in "1 failed, 2 of 3"."""
    remarks = [f"{row.failed} failed"] if row.failed else []
    if row.estimate and metric not in RATES and row.estimate.runs < len(row.entries) - row.failed:
        remarks.append(f"{row.estimate.runs} of {len(row.entries)}")
    return ", ".join(remarks)


def _boxes(entries: list[Entry], axes: Axes) -> None:
    """Draw box plots of the single timings: the quartiles and the median, with whiskers to the extremes."""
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
        looks["boxprops"]["hatch"] = style["hatch"]
        axes.boxplot(
            values, positions=[x], widths=0.85 * width, whis=(0, 100), patch_artist=True, manage_ticks=False,
            label=style["label"], **looks,
        )  # fmt: skip
    axes.set_ylabel("Time (ms)")
    _log_scale(axes, None)


def _places(
    axes: Axes, cells: list[tuple[str, str]], keys: list[str]
) -> tuple[list[tuple[float, dict]], float]:
    """Label the X axis, and return the place and the style of each (group, series) and the width of one."""
    groups, series = (list(dict.fromkeys(column)) for column in zip(*cells, strict=True))
    width, places, named = 0.8 / len(series), [], set()
    for group, name in cells:
        index = series.index(name)
        colour, hatch, _ = styles(len(series))[index]
        style = {"color": colour, "hatch": hatch, "label": "" if name in named else name}
        places.append((groups.index(group) - 0.4 + (index + 0.5) * width, style))
        named.add(name)
    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    needed = 1 + INCHES_PER_BAR * len(groups) * len(series) / 0.8
    figure.set_figwidth(min(WIDEST_INCHES, max(figure.get_figwidth(), needed)))
    axes.set_xticks(range(len(groups)), groups, size=8 if len(groups) < 9 else 6)
    axes.set(xlim=(-0.6, len(groups) - 0.4), xlabel=", ".join(map(key_label, keys)))
    return places, width


def _log_scale(axes: Axes, bottom: float | None) -> None:
    axes.set_yscale("log")
    axes.set_ylim(bottom=bottom)
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")  # the default needs mathtext, which is off
    axes.yaxis.set_minor_formatter(lambda value, _: "")
