"""The pictures that a suite's report takes from single runs.

They are grids of images that a measurement stored, the methods' maps side by side, and an example of a 2D
planning problem with each planner's path.
"""

import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.mappers import load_map, load_seen
from simharness.results.figures.overview import INK, RELIEF
from simharness.results.figures.scene import from_above
from simharness.results.figures.styles import styles
from simharness.results.folder import Run
from simharness.results.suite import Entry, method_keys, rows_of
from simharness.tasks.map_score import beside_seen

PANELS_FILE = "panels.npz"
PANEL_IN = 2.3
MESH_M, MESH_CELL_M = 12.0, 0.06  # the side of the square that is shown, and of the cells it is meshed in
BELOW_M, ABOVE_M = 2.4, 0.9  # shown below and above the start, which cuts away ceilings and treetops
TILT_RAD = 0.7

EXAMPLE_FILE = "example.npz"
PATH_PREFIX = "path_"  # a path is stored under this and its planner's name


class Panel(NamedTuple):
    """One image of a grid."""

    image: Array
    """(H, W) values, or (H, W, 3) colours from 0 to 1. Row 0 is the lowest."""
    limits: tuple[float, float] = (0.0, 1.0)
    """The values at the two ends of the colour bar."""


Panels = dict[str, Panel]
"""One row of a figure, by title."""


def write_panels(folder: Path, panels: Panels) -> None:
    """Store one row of `panels`, whose images must have one shape, in a run's `folder`."""
    images, limits = zip(*panels.values(), strict=True)
    np.savez_compressed(
        folder / PANELS_FILE, titles=list(panels), images=np.array(images, np.float32), limits=limits
    )


def kept_panels(entries: list[Entry]) -> dict[str, Panels]:
    """Read a row of panels for each table row of the `entries`, from the first of its runs that stored any.

    Raises:
        InputError: If a file of panels is damaged.
    """
    rows = {}
    for labels, members in rows_of(entries):
        for path in [path for entry in members if (path := entry.run.folder / PANELS_FILE).is_file()][:1]:
            try:
                with np.load(path, allow_pickle=False) as file:
                    panels = map(Panel, file["images"], file["limits"])
                    name = ", ".join(f"{key.removeprefix('measure.')} {text}" for key, text in labels.items())
                    rows[name] = dict(zip(file["titles"].tolist(), panels, strict=True))
            except (KeyError, ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
                raise InputError(f"{path}: damaged: {error}") from error
    return rows


def mesh_panels(entries: list[Entry]) -> dict[str, Panels]:
    """Render the maps of a part's `entries`, with a row for each world and a panel for each method.

    Each panel shows the first of that method's runs that left a map.
    """
    methods, rows = method_keys(entries), dict[str, Panels]()
    for labels, members in rows_of(entries):
        runs = [entry.run for entry in members if (entry.run.folder / "map.npz").is_file()]
        if runs and len(runs[0].details["survey"]):
            row = ", ".join(text for key, text in labels.items() if key not in methods)
            rows.setdefault(row, {})[", ".join(labels[key] for key in methods)] = _mesh_panel(runs[0])
    return rows


def _mesh_panel(run: Run) -> Panel:
    """Render an oblique view of the middle of a surveyed map. As in scoring, only seen space counts."""
    track = run.details["survey"]
    centre = np.append(track[:, :2].mean(axis=0), track[0, 2])  # a start is near the ground
    box = centre + np.array([[-MESH_M / 2, -MESH_M / 2, -BELOW_M], [MESH_M / 2, MESH_M / 2, ABOVE_M]])
    vertices, faces = load_map(run.folder).mesh(MESH_CELL_M, box)
    is_shown = ((vertices >= box[0]) & (vertices <= box[1])).all(axis=1)
    if (seen := load_seen(run.folder)) is not None:
        is_shown &= beside_seen(seen, vertices)
    if not len(faces := faces[is_shown[faces].all(axis=1)]):
        return Panel(np.ones((1, 1, 3)))
    cos, sin = np.cos(TILT_RAD), np.sin(TILT_RAD)
    turn = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
    view = np.array([[-1, -1, -1], [1, 0.85, 1]]) * MESH_M / 2
    depths, light = from_above((vertices - centre) @ turn.T, faces, view, MESH_M)
    heights = sin * np.linspace(view[0, 1], view[1, 1], len(depths))[:, None] + cos * depths
    colours = RELIEF(np.nan_to_num((heights + BELOW_M) / (BELOW_M + ABOVE_M)))[..., :3]
    return Panel(np.where(np.isnan(depths)[..., None], 1.0, colours * (0.35 + 0.65 * light)[..., None]))


def draw_panels(title: str, rows: dict[str, Panels]) -> Figure:
    """Draw the named `rows` of panels as a grid under a `title`."""
    columns = list(dict.fromkeys(name for row in rows.values() for name in row))
    figure = Figure(
        figsize=(PANEL_IN * len(columns), PANEL_IN * 0.92 * len(rows) + 0.5), layout="constrained"
    )
    figure.suptitle(title)
    grid = figure.subplots(len(rows), len(columns), squeeze=False)
    for cells, (name, row) in zip(grid, rows.items(), strict=True):
        cells[0].set_ylabel(name)
        for axes, column in zip(cells, columns, strict=True):
            axes.set(xticks=[], yticks=[], frame_on=False, title=column if axes in grid[0] else "")
            if column in row:
                image, (low, high) = row[column]
                shown = axes.imshow(image, "viridis", origin="lower", vmin=low, vmax=high)
                if image.ndim == 2:
                    figure.colorbar(shown, ax=axes, shrink=0.75)
    return figure


class Example(NamedTuple):
    """One planning problem in a 2D map, with each planner's path. Lengths are in metres."""

    occupied: Array
    """Whether each cell is occupied, (X, Y)."""
    bounds: Array
    """The lowest and highest corners of the map, (2, 2)."""
    bubbles: Array
    """The first planner's corridor, as rows of x, y and the radius, (M, 3)."""
    paths: dict[str, Array]
    """Each planner's path by its name, (N, 2)."""


def write_example(folder: Path, example: Example) -> None:
    """Store an `example` in a run's `folder`."""
    arrays = example._asdict()
    arrays |= {PATH_PREFIX + name: path for name, path in arrays.pop("paths").items()}
    np.savez_compressed(folder / EXAMPLE_FILE, **arrays)


def example_of(entries: Iterable[Entry]) -> Example | None:
    """Read the example of the first of the `entries` that has one, or return None.

    Raises:
        InputError: If its file is damaged.
    """
    path = next((path for entry in entries if (path := entry.run.folder / EXAMPLE_FILE).is_file()), None)
    if path is None:
        return None
    try:
        with np.load(path, allow_pickle=False) as file:
            paths = {
                key.removeprefix(PATH_PREFIX): file[key] for key in file.files if key.startswith(PATH_PREFIX)
            }
            return Example(file["occupied"], file["bounds"], file["bubbles"], paths)
    except (KeyError, ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: damaged: {error}") from error


def draw_example(example: Example, axes: Axes) -> None:
    """Draw the map, the corridor and the paths of an `example` on `axes`."""
    axes.grid(False)
    extent = tuple(example.bounds.T.ravel())
    axes.imshow(example.occupied.T, "Greys", origin="lower", extent=extent, vmin=0, vmax=1.7)
    colours = [style.colour for style in styles(len(example.paths) + 1)]
    sizes = 2 * example.bubbles[:, 2]
    circles = EllipseCollection(
        sizes, sizes, 0, units="xy", offsets=example.bubbles[:, :2], offset_transform=axes.transData
    )
    axes.add_collection(circles).set(facecolor=(colours[0], 0.12), edgecolor=(colours[0], 0.5), linewidth=0.4)
    for (name, path), colour in zip(example.paths.items(), colours, strict=False):
        length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
        axes.plot(*path.T, color=colour, linewidth=1.2, label=f"{name}, {length:.1f} m")
        axes.plot(*path[[0, -1]].T, "o", color="white", mec=INK, ms=4, zorder=3)
    axes.set(xlabel="x (m)", ylabel="y (m)")
