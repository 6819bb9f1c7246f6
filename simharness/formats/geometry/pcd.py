"""PCL's point clouds, in their three encodings.

pypcd4 only decompresses. Its reader fails on PCL's padding fields, returns part of a truncated file without
complaint, and can hang on a damaged one.
"""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame, read_bytes
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_FILE_BYTES, MAX_POINTS, check_count
from simharness.formats.text import all_numbers, decode, split_header, to_count

_TYPES = {"f4", "f8", *(kind + size for kind in "iu" for size in "1248")}


def read_pcd(path: Path) -> Shape:
    """Read the points of the PCD file at `path`, including any that are NaN."""
    lines, body = split_header(read_bytes(path), rb"DATA[ \t,;]+\w+")
    header = {words[0].lower(): [word.lower() for word in words[1:]] for words in lines}
    names, types, counts = _fields(header)
    points = _point_count(header)
    axes = [names.index(axis) for axis in "xyz"]
    encoding = "".join(header.get("data", []))
    if encoding not in ("ascii", "binary", "binary_compressed"):
        raise InputError(f"its encoding is {encoding!r}, not ascii, binary or binary_compressed")
    if points == 0:
        return Shape(np.empty((0, 3)))
    if encoding == "ascii":
        values = all_numbers(decode(body))
        if len(values) != points * sum(counts):
            raise InputError(f"it is truncated or damaged: {len(values):,} values are not {points:,} points")
        return Shape(values.reshape(points, -1)[:, [sum(counts[:axis]) for axis in axes]])
    widths = [int(kind[1]) * count for kind, count in zip(types, counts, strict=True)]
    if encoding == "binary_compressed":
        body = _decompress(body, points * sum(widths))
    if len(body) < points * sum(widths):
        raise InputError(f"it is truncated: {len(body):,} bytes cannot hold {points:,} points")
    columns: list[Array] = []
    for axis in axes:  # binary stores point after point; compressed, field after field
        before = sum(widths[:axis])
        start, stride = (before, sum(widths)) if encoding == "binary" else (before * points, widths[axis])
        columns.append(np.ndarray(points, "<" + types[axis], body, start, (stride,)))
    return Shape(np.stack(columns, axis=1, dtype=np.float64))


def read_viewpoint(path: Path) -> Array:
    """Return the sensor's pose among the points of the PCD file at `path`, as x y z qx qy qz qw.

    It is the identity if the header has no valid VIEWPOINT.
    """
    with blame(path), path.open("rb") as file:
        line = re.search(rb"(?i)(?:^|[\r\n])[ \t]*VIEWPOINT([^\r\n]*)", file.read(4096).replace(b"\0", b""))
    with suppress(InputError):
        values = all_numbers(line[1].decode("latin-1")) if line else np.empty(0)
        if len(values) == 7 and np.isfinite(values).all():
            return values[[0, 1, 2, 4, 5, 6, 3]]
    return np.array([0.0, 0, 0, 0, 0, 0, 1])


def _fields(header: dict[str, list[str]]) -> tuple[list[str], list[str], list[int]]:
    """Each field's name, NumPy type and number of values."""
    names = header.get("fields") or header.get("columns", [])
    if not {"x", "y", "z"} <= set(names):
        raise InputError(f"it has no x, y and z fields, only: {' '.join(names)[:200] or 'none'}")
    kinds, sizes, counts = (
        header.get(key, [default] * len(names))
        for key, default in (("type", "f"), ("size", "4"), ("count", "1"))
    )
    types = [kind + size for kind, size in zip(kinds, sizes, strict=False)]
    if not len(names) == len(kinds) == len(sizes) == len(counts) or not _TYPES.issuperset(types):
        raise InputError("the FIELDS, SIZE, TYPE and COUNT lines of its header do not agree")
    return names, types, [max(to_count(count, "COUNT"), 1) for count in counts]


def _point_count(header: dict[str, list[str]]) -> int:
    if "points" in header:
        points = to_count(" ".join(header["points"]), "POINTS")
    else:
        width, height = " ".join(header.get("width", [])), " ".join(header.get("height", ["1"]))
        points = to_count(width, "WIDTH") * to_count(height, "HEIGHT")
    check_count(points, MAX_POINTS, "points", "thin or crop it")
    return points


def _decompress(body: bytes, size: int) -> bytes:
    from pypcd4 import PointCloud

    packed, unpacked = (int.from_bytes(body[start : start + 4], "little") for start in (0, 4))
    if unpacked != size or not 0 < packed <= len(body) - 8:
        raise InputError("it is truncated or damaged: its compressed data does not match its header")
    check_count(size, MAX_FILE_BYTES, "bytes, uncompressed,", "thin or crop it")
    # Declared as one field of bytes, the data comes back from pypcd4 just as it is stored.
    header = f"FIELDS b\nSIZE 1\nTYPE U\nCOUNT 1\nWIDTH {size}\nPOINTS {size}\nDATA binary_compressed\n"
    try:
        return PointCloud.from_fileobj(
            io.BufferedReader(io.BytesIO(header.encode() + body))
        ).pc_data.tobytes()
    except (ValueError, TypeError, RuntimeError):
        raise InputError("its compressed data is damaged") from None
