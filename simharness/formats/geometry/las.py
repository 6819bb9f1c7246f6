"""LAS and LAZ through laspy, which applies the scale and offset. The units come from the stated CRS."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.errors import InputError, import_extra
from simharness.formats.files import blame, check_file
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_FILE_BYTES, MAX_POINTS, check_count

_NOISE_CLASSES = (7, 18)
_BATCH = 1_000_000
_VLR_BYTES, _COMPRESSED = 54, 0x80
# GeoTIFF's keys, and its codes for units.
_MODEL, _PROJECTION, _UNIT, _VERTICAL, _VERTICAL_UNIT = 1024, 3072, 3076, 4096, 4099
_GEOGRAPHIC = 2
_METRES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}


def read_las(path: Path) -> Shape:
    laspy = import_extra("laspy", "scans")
    import_extra("lazrs", "scans")
    _check_counts(path)
    with _damage_named(path), laspy.open(path, laz_backend=laspy.LazBackend.Lazrs) as reader:
        header, batches, count = reader.header, [np.empty((0, 3))], 0
        check_count(header.point_count, MAX_POINTS, "points", "thin or crop it")
        (across, up), notes = _units([*header.vlrs, *(header.evlrs or [])])
        for batch in reader.chunk_iterator(_BATCH):
            is_noise = np.isin(batch.classification, _NOISE_CLASSES) | (np.asarray(batch.withheld) != 0)
            batches.append(np.column_stack([batch.x, batch.y, batch.z])[~is_noise])
            count += len(batch)
    if count != header.point_count:
        raise InputError(f"it is truncated: it has {count:,} of its {header.point_count:,} points")
    points = np.vstack(batches) * [1, 1, up / across]
    if count > len(points):
        notes.append(f"{count - len(points):,} points that are marked as noise or withheld are left out")
    return Shape(points, unit_m=across, notes=tuple(notes))


@contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    """It surfaces as the errors of laspy and NumPy, and as a panic in lazrs, which is no Exception."""
    with blame(path, Exception):
        try:
            yield
        except BaseException as error:
            if type(error).__name__ != "PanicException":
                raise
            raise InputError(f"its compressed points are damaged ({error})") from None


def _check_counts(path: Path) -> None:
    """The libraries make room for as many records and chunks as the file claims, there or not."""
    size = path.stat().st_size
    if not check_file(path).startswith(b"LASF"):
        raise InputError("it is not a LAS or LAZ file")
    check_count(size, MAX_FILE_BYTES, "bytes")
    with path.open("rb") as file:

        def number(at: int, width: int) -> int:
            file.seek(min(at, size))
            return int.from_bytes(file.read(width), "little")

        records = max(number(100, 4), number(243, 4) if number(25, 1) >= 4 else 0)
        chunks = number(number(number(96, 4), 8) + 4, 4) if number(104, 1) & _COMPRESSED else 0
    if max(records * _VLR_BYTES, chunks) > size:
        raise InputError("it is damaged or truncated: it lists more records than it can hold")


def _units(records: list[Any]) -> tuple[tuple[float, float], list[str]]:
    """Metres per unit across and up, and a note unless they are stated to be metres."""
    keys = {key.id: key.value_offset for record in records for key in getattr(record, "geo_keys", [])}
    texts = [record.string for record in records if type(record).__name__ == "WktCoordinateSystemVlr"]
    axes = _axes(texts[0]) if texts else {}
    if not axes:
        axes = _axes(keys.get(_PROJECTION)) | _axes(keys.get(_VERTICAL))
        stated = {"across": keys.get(_UNIT), "up": keys.get(_VERTICAL_UNIT)}
        axes |= {axis: _METRES[code] for axis, code in stated.items() if code in _METRES}
    if "degrees" in axes or (keys.get(_MODEL) == _GEOGRAPHIC and "across" not in axes):
        raise InputError("its points are in degrees of longitude and latitude; project them, to UTM say")
    across = axes.get("across", 1.0)
    units = across, axes.get("up", across)
    if "across" not in axes:
        return units, ["it states no unit: metres are assumed unless env.units is set"]
    return units, [] if units == (1, 1) else [
        f"its stated unit is {across:.6g} m across and {units[1]:.6g} m up"
    ]


def _axes(system: str | int | None) -> dict[str, float]:
    """The units of a coordinate system given as WKT or by its EPSG code. Empty if it is not known."""
    pyproj = import_extra("pyproj", "scans")
    with suppress(pyproj.exceptions.CRSError):
        crs = pyproj.CRS(system)
        level = "degrees" if crs.is_geographic else "across"
        return {
            "up" if axis.direction == "up" else level: axis.unit_conversion_factor for axis in crs.axis_info
        }
    return {}
