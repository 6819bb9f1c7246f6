"""The poses in a text file: named columns, or the layouts of TUM, KITTI, Replica and Open3D."""

import re
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import RIGID_TOLERANCE, Array, as_pose
from simharness.core.errors import InputError
from simharness.formats.files import blame
from simharness.formats.poses import is_lost
from simharness.formats.recordings.pose_columns import Columns, named_columns
from simharness.formats.text import is_number, read_text, rows, to_numbers

Rows = list[tuple[int, list[str]]]
_HEADING_LINES = 50
_MISSING = dict.fromkeys(("n/a", "na", "null", "none"), "nan")
_LEAST_CELLS = 6  # a position and three angles
_WORDY = re.compile(r"[^-+\d\s.,;eE]")
_QUOTED = re.compile(r'(?:"[^"\n]*")+')
_NOTED = re.compile(r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*#")  # a number, and a comment after it
_EMPTY = re.compile(r"^(?=[-\d]).*[,;] *[,;].*$", re.M)


class PoseTable(NamedTuple):
    """The poses of a file, before any convention is applied."""

    placements: Array
    """(N, 7): x y z, then a quaternion whose scalar is first or last as in the file. See `is_lost`."""
    times: Array | None = None
    """(N,), in the file's own unit."""
    has_quaternions: bool = False
    columns: Columns | None = None


def read_pose_table(path: Path) -> PoseTable:
    """Read the pose file at `path`, by its heading if it has one and otherwise by its number of columns.

    Raises:
        InputError: If it is in no known layout, or one of its matrices is not rigid.
    """
    with blame(path), np.errstate(all="ignore"):
        text = _with_plain_cells(read_text(path))
        data, width = _data(filled := _EMPTY.sub(_as_nan, text))
        headings = text.split("\n", data[0][0] - 1)[:-1][-_HEADING_LINES:]
        named = (named_columns(heading[:5000], width) for heading in reversed(headings))
        if columns := next(filter(None, named), None):
            return _named(data, width, columns)
        if filled != text:  # without names, an empty column is only a gap
            data, width = _data(text)
        if len(data) % 5 == 0 and [len(words) for _, words in data[:5]] == [3, 4, 4, 4, 4]:
            data, width = [row for at, row in enumerate(data) if at % 5], 4  # Open3D numbers each matrix
        return _unnamed(_numbers(data, width, range(width)))


def _with_plain_cells(text: str) -> str:
    """Each cell of text in a row of numbers becomes one word, whatever spaces, commas or marks it holds."""
    lines, ends_in_text = text.split("\n"), False
    for number, line in enumerate(lines):
        if _WORDY.search(line) and not line.lstrip().startswith(("#", "%", "//")):
            line = _QUOTED.sub(lambda cell: _as_word(cell[0]), line)
            mark = next((mark for mark in ";\t," if line.count(mark) >= _LEAST_CELLS), " ")
            cells = line.split(mark)
            if sum(_is_numeric(cell) for cell in cells if cell.strip()) >= _LEAST_CELLS:
                lines[number] = line if mark == " " else mark.join(map(_as_word, cells))
                ends_in_text |= not (_is_numeric(cells[-1]) or bool(_NOTED.match(cells[-1])))
    text = "\n".join(lines)
    return re.sub(r"(?<=\d[,;\t]) *$", "nan", text, flags=re.M) if ends_in_text else text


def _as_word(cell: str) -> str:
    return (
        cell
        if _is_numeric(cell) or _NOTED.match(cell)
        else re.sub(r"[\s,;#%/]", "·", cell.strip(' "')) or "nan"
    )


def _is_numeric(cell: str) -> bool:
    """Whether a cell is empty, or holds only numbers and marks for missing ones."""
    words = [word for _, found in rows(cell.replace('"', "").replace(",", " ")) for word in found]
    return all(is_number(word) or word.lower() in _MISSING for word in words) and bool(
        words or not cell.strip()
    )


def _as_nan(row: re.Match[str]) -> str:
    """A row's empty cells as NaN. Those at its end are padding, unless nothing but a time comes before."""
    cells = row[0].rstrip(",; ")
    return re.sub(r"(?<=[,;]) *(?=[,;])", "nan", cells) if re.search("[,;]", cells) else f"{cells} nan"


def _data(text: str) -> tuple[Rows, int]:
    """The rows below any headings, and how many values they should have."""
    data = list(dropwhile(lambda row: not _is_data(row[1]), rows(text)))
    if not data:
        raise InputError("it holds no numbers")
    return data, max(len(words) for _, words in data[:_HEADING_LINES])


def _is_data(words: list[str]) -> bool:
    return is_number(words[0]) or 2 * sum(map(is_number, words)) > len(words)


def _numbers(data: Rows, width: int, columns: range | list[int]) -> Array:
    """Return the chosen columns as numbers. A row that a spreadsheet left as one #N/A becomes all NaN."""
    table = np.full((len(data), len(columns)), np.nan)
    for row, (line, words) in zip(table, data, strict=True):
        if len(words) == width:
            row[:] = to_numbers([_MISSING.get(words[at].lower(), words[at]) for at in columns], line)
        elif words[-1] != "nan":
            raise InputError(f"line {line} has {len(words)} numbers, but other rows have {width}")
    return table


def _named(data: Rows, width: int, columns: Columns) -> PoseTable:
    values = dict(zip(columns.places, _numbers(data, width, list(columns.places.values())).T, strict=True))
    positions, rotations = np.column_stack([values[axis] for axis in "xyz"]), columns.rotations(values)
    if rotations.ndim == 3:
        placements = _from_matrices(np.dstack([rotations, positions]).reshape(-1, 12))
    else:
        placements = np.hstack([positions, np.roll(rotations, int(columns.has_scalar_first), axis=1)])
    return PoseTable(placements, columns.times(values), columns.has_quaternions, columns)


def _unnamed(table: Array) -> PoseTable:
    if table.shape[1] == 4 and (len(table) == 3 or len(table) % 4 == 0):
        table = table.reshape(-1, min(table.size, 16))
    times = None
    if table.shape[1] in (8, 13, 17):
        times, table = table[:, 0], table[:, 1:]
    if table.shape[1] == 16 and _ends_in_times(table):
        times = table[:, 15] if times is None else times
        table = table[:, :12]
    if table.shape[1] in (12, 16):
        return PoseTable(_from_matrices(table), times)
    if table.shape[1] != 7:
        raise InputError(
            f"it has {len(table)} rows of {table.shape[1]} numbers; a pose is a row of 7 or 8 (TUM), 12 "
            "(KITTI) or 16 numbers, or 4 rows of 4. Or name the columns in a first line: t x y z qx qy qz qw"
        )
    if _unit_share(table[:, :4]) > 0.5 > _unit_share(table[:, 3:]):  # the quaternion comes first
        table = np.roll(table, 3, axis=1)
    return PoseTable(table, times, has_quaternions=True)


def _ends_in_times(matrices: Array) -> bool:
    """Return whether the matrices' last cells hold times, as some loggers write in place of the 1."""
    known = matrices[~is_lost(matrices, matrices[:, :12])]
    return bool(
        (known[:, 15] != 1).any() and not known[:, 12:15].any() and (np.diff(known[:, 15]) >= 0).all()
    )


def _unit_share(quaternions: Array) -> float:
    return float(np.mean(np.abs(np.linalg.norm(quaternions, axis=1) - 1) < RIGID_TOLERANCE))


def _from_matrices(table: Array) -> Array:
    placements = np.full((len(table), 7), np.nan)
    placements[np.isinf(table).any(axis=1)] = -np.inf
    known = np.flatnonzero(~is_lost(table, table[:, :12]))
    if len(known):
        matrices = np.array([as_matrix(table[row], f"pose {row + 1}") for row in known])
        placements[known] = np.hstack(
            [matrices[:, :3, 3], Rotation.from_matrix(matrices[:, :3, :3]).as_quat()]
        )
    return placements


def as_matrix(values: Array, name: str) -> Array:
    """Return a rigid 4×4 transform from 12 or 16 `values` in row order. An `InputError` calls it `name`."""
    return as_pose(np.append(values, [0, 0, 0, 1])[:16].reshape(4, 4), name)
