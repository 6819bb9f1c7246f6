"""Points as text, one a line: XYZ, and Leica's PTS, which puts a count before each scan."""

import io
import re
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_POINTS, check_count
from simharness.formats.text import blocks, is_number, read_text, rows, to_numbers

_COUNT = re.compile(r"^[ \t]*([0-9]{1,18})[ \t]*$", re.M)
_UNIT = re.compile(r"\s*[\[(]([^\])]*)[\])]")
_AXES = (
    ("x", "easting", "east", "e"),
    ("y", "northing", "north", "n"),
    ("z", "elevation", "height", "elev", "h"),
)
_METRES = {"cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}


def read_xyz(path: Path) -> Shape:
    """Read the points at `path`: the first three columns, or those that a heading names, in its unit."""
    text = read_text(path)
    first, width = next(((line, len(words)) for line, words in rows(text) if _is_point(words)), (0, 0))
    if not first:
        raise InputError("it has no line with the x, y and z of a point")
    *headings, body = text.split("\n", first - 1)
    columns, unit_m = _named(headings[-50:], width)
    counts = [int(words[0]) for _, words in rows("\n".join(headings)) if _COUNT.fullmatch(" ".join(words))]
    batches, total = [], 0
    for block in blocks(body):
        counts += map(int, _COUNT.findall(block))
        batches.append(_points(_COUNT.sub("", block), columns, width, first))
        first, total = first + block.count("\n"), total + len(batches[-1])
        check_count(total, MAX_POINTS, "points", "thin or crop it")
    if sum(counts) > total:
        raise InputError(f"it is truncated or damaged: it has {total:,} of its {sum(counts):,} points")
    return Shape(np.vstack(batches), unit_m=unit_m)


def _is_point(words: list[str]) -> bool:
    numbers = sum(map(is_number, words))
    return numbers >= 3 and 2 * numbers > len(words)


def _named(headings: list[str], width: int) -> tuple[list[int], float]:
    """The columns of x, y and z, the first three unless a heading names them, and any unit that it gives."""
    for heading in map(str.lower, reversed(headings)):
        names = re.findall(r"\w+", _UNIT.sub("", heading[:5000]))
        found = [next((names.index(name) for name in axis if name in names), None) for axis in _AXES]
        if None not in found and (len(names) == width or names[0] in _AXES[0] + _AXES[1]):
            unit = _UNIT.search(heading[:5000])
            if max(columns := [column or 0 for column in found]) < width:
                return columns, _METRES.get(unit[1] if unit else "", 1.0)
    if width > 3 and headings and re.match(r"\W*(id|index|point|time\w*)\b", headings[-1], re.I):
        raise InputError("its first column is not x: name the columns x, y and z in its heading")
    return [0, 1, 2], 1.0


def _points(block: str, columns: list[int], width: int, first: int) -> Array:
    if not block.strip():
        return np.empty((0, 3))
    try:
        table = np.loadtxt(io.StringIO(block), ndmin=2, comments=None)
        if table.shape[1] == width:
            return table[:, columns]
    except ValueError:
        pass  # a column of text, or a fault that the slow way can name
    points = []
    for line, words in enumerate(map(str.split, block.split("\n")), first):
        if words and len(words) != width:
            raise InputError(f"line {line} has {len(words)} values, but the first point has {width}")
        if words:
            points.append(to_numbers([words[column] for column in columns], line))
    return np.array(points)
