"""One problem in a 2D map and each planner's path for it: kept in a run folder, drawn in a suite's report."""

import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.results.overview import INK
from simharness.results.styles import styles
from simharness.results.suite import Entry

FILE = "example.npz"
PATH = "path_"  # then the planner's name


class Example(NamedTuple):
    occupied: Array
    """(X, Y) cells."""
    bounds: Array
    """(2, 2) their box."""
    bubbles: Array
    """(M, 3) the first planner's corridor."""
    paths: dict[str, Array]


def write_example(folder: Path, example: Example) -> None:
    arrays = example._asdict()
    arrays |= {PATH + name: path for name, path in arrays.pop("paths").items()}
    np.savez_compressed(folder / FILE, **arrays)


def example_of(entries: Iterable[Entry]) -> Example | None:
    """That of the first run which has one."""
    path = next((path for entry in entries if (path := entry.run.folder / FILE).is_file()), None)
    if path is None:
        return None
    try:
        with np.load(path, allow_pickle=False) as file:
            paths = {key.removeprefix(PATH): file[key] for key in file.files if key.startswith(PATH)}
            return Example(file["occupied"], file["bounds"], file["bubbles"], paths)
    except (KeyError, ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: damaged: {error}") from error


def draw_example(example: Example, axes: Axes) -> None:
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
