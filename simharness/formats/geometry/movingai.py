"""Moving AI benchmarks: 2D maps, voxel maps and their scenarios."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame
from simharness.formats.limits import MAX_GRID_CELLS, check_count
from simharness.formats.text import all_numbers, is_number, read_text, rows, to_count, to_numbers

__all__ = ["Scenario", "read_map", "read_scenarios"]

_PASSABLE, _BLOCKED = ".GS", "@OTW"


class Scenario(NamedTuple):
    """One planning problem: its start and goal cells, and the length of the shortest path between them."""

    start: tuple[int, ...]
    goal: tuple[int, ...]
    optimal_length: float
    """In cells, moving to 8 or 26 neighbours without cutting corners."""


def read_map(path: str | Path) -> Array:
    """Read a Moving AI grid or voxel map.

    Args:
        path: The map's file.

    Returns:
        An array that is True where blocked, indexed [x, y] or [x, y, z]. In 2D, x is the column and y the
        row.

    Raises:
        InputError: If the file is not such a map, or is damaged or too large.
    """
    with blame(path):
        text = read_text(path)
        line, words = next(rows(text), (0, [""]))
        if words[0].lower() in ("voxel", "rev_voxel"):
            return _voxel_map(words, "".join(text.split("\n", line)[line:]))
        return _grid_map([words for _, words in rows(text)])


def _grid_map(lines: list[list[str]]) -> Array:
    start = next((i for i, words in enumerate(lines) if words[0].lower() == "map"), 0)
    header = {words[0].lower(): words[-1] for words in lines[:start]}
    if not {"height", "width"} <= header.keys():
        raise InputError(
            "it is not a Moving AI map, which begins with type, height, width and map, or with voxel"
        )
    height, width = to_count(header["height"], "height"), to_count(header["width"], "width")
    grid = ["".join(words) for words in lines[start + 1 :]]
    if not grid or len(grid) != height or any(len(row) != width for row in grid):
        raise InputError(f"it is truncated or damaged: it does not have {height} rows of {width} cells")
    cells = "".join(grid).upper()
    if unknown := set(cells) - set(_PASSABLE + _BLOCKED):
        raise InputError(f"it has the unknown terrain {min(unknown)!r}")
    blocked = np.isin(np.frombuffer(cells.encode(), np.uint8), list(_BLOCKED.encode()))
    return np.ascontiguousarray(blocked.reshape(height, width).T)


def _voxel_map(header: list[str], body: str) -> Array:
    shape = [to_count(word, "its size") for word in header[1:]]
    if len(shape) != 3 or min(shape) == 0:
        raise InputError("its first line must give three positive sizes")
    check_count(math.prod(shape), MAX_GRID_CELLS, "cells", "crop it")
    values = all_numbers(body)
    if len(values) % 3:
        raise InputError("it is truncated or damaged: a voxel lacks a coordinate")
    cells = values.reshape(-1, 3)
    if not ((cells >= 0) & (cells < shape) & (cells == np.floor(cells))).all():
        raise InputError(f"it lists a voxel that is not in its {' × '.join(header[1:])} grid")
    lists_free = header[0].lower() == "rev_voxel"
    blocked = np.ones(shape, bool) if lists_free else np.zeros(shape, bool)
    blocked[tuple(cells.astype(np.int64).T)] = not lists_free
    return blocked


def read_scenarios(path: str | Path) -> list[Scenario]:
    """Read the planning problems of a Moving AI map.

    Args:
        path: A `.scen` or `.3dscen` file.

    Returns:
        The problems, in the file's order.

    Raises:
        InputError: If there are none, or a line is malformed.
    """
    with blame(path):
        lines = list(rows(read_text(path)))
        # The version, and in 3D the map's name, come first.
        first = next(
            (i for i, (_, words) in enumerate(lines) if is_number(words[0]) and len(words) > 3), None
        )
        if first is None:
            raise InputError("it holds no scenarios")
        return [_scenario(line, words) for line, words in lines[first:]]


def _scenario(line: int, words: list[str]) -> Scenario:
    if len(words) >= 9:  # bucket, map (perhaps with spaces), width, height, start, goal, length
        dim, values = 2, to_numbers(words[-7:], line)[2:]
    elif len(words) == 8:  # start, goal, length, its ratio to the heuristic
        dim, values = 3, to_numbers(words, line)[:7]
    else:
        raise InputError(
            f"line {line} has {len(words)} fields, not the 9 of a 2D scenario or the 8 of a 3D one"
        )
    if not np.isfinite(values).all() or values.min() < 0 or (values[:-1] % 1).any():
        raise InputError(f"line {line}: cells must be whole numbers, and the length finite and not negative")
    cells = tuple(int(value) for value in values[:-1])
    return Scenario(cells[:dim], cells[dim:], float(values[-1]))
