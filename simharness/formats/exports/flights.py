"""A recorded flight for other mappers: a bag, or a folder in a data set's layout."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.formats.exports.advice import Extent, advice
from simharness.formats.exports.bags import write_bag
from simharness.formats.exports.datasets import LAYOUTS, OF_CLOUDS, Rates, as_cloud
from simharness.formats.files import blame, listing
from simharness.formats.misses import NAME, keeping_misses, misses_file


def export_bag(path: Path, scans: Iterable[Scan], rate_hz: Rates, as_points: bool = False) -> None:
    """Write a flight as a bag. With a single sensor, its misses are written beside it.

    Args:
        path: The `.bag` or `.mcap` file, which is replaced if it exists.
        scans: The flight's frames.
        rate_hz: The rate of each sensor, for scans that have no time.
        as_points: Whether to write depth images as point clouds.
    """
    with _scratch_beside(path) as scratch:
        draft = scratch / f"flight{path.suffix}"
        write_bag(
            draft, keeping_misses(map(as_cloud, scans) if as_points else scans, scratch / NAME), rate_hz
        )
        draft.replace(path)
        if np.size(rate_hz) == 1:
            (scratch / NAME).replace(misses_file(path))
        else:  # a bag is read back one topic at a time, and these are of all its sensors
            misses_file(path).unlink(missing_ok=True)


def check_new_folder(path: Path) -> None:
    """Raise `InputError` unless `path` is new or an empty folder. A tool may have left its results there."""
    with blame(path):
        if path.is_file() or listing(path, "*"):
            raise InputError("it exists already: give a new or empty folder")


def export_folder(path: Path, scans: Iterable[Scan], rate_hz: Rates, layout: str) -> list[str]:
    """Write a flight as a folder in a data set's layout, with its misses.

    Args:
        path: A new or empty folder.
        scans: The flight's frames.
        rate_hz: The rate of each sensor, for scans that have no time.
        layout: A key of `LAYOUTS`.

    Returns:
        Notes for the user, with the settings that other tools need for this flight.

    Raises:
        InputError: If the folder is in use, or the layout cannot hold these scans.
    """
    check_new_folder(path)
    with _scratch_beside(path) as scratch:
        scans = (extent := Extent()).of(map(as_cloud, scans) if layout in OF_CLOUDS else scans)
        notes = LAYOUTS[layout](scratch, keeping_misses(scans, scratch / NAME), rate_hz)
        path.mkdir(exist_ok=True)
        for entry in listing(scratch, "*"):
            entry.rename(path / entry.name)
    return notes + advice(layout, extent)


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    """Yield a temporary folder beside `path`, so that an export which fails leaves nothing."""
    with blame(path):
        (parent := path.resolve().parent).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=parent) as scratch:
            yield Path(scratch)
