"""LAS and LAZ through laspy, which applies the scale and offset, in level and true metres."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError, import_extra
from simharness.formats.files import blame, check_file
from simharness.formats.geometry import las_points
from simharness.formats.geometry.georeference import in_true_metres
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_FILE_BYTES, MAX_POINTS, check_count

_VLR_BYTES, _COMPRESSED = 54, 0x80


def read_las(path: Path) -> Shape:
    """Read the LAS or LAZ file at `path`, without noise and withheld points. It needs the extra `scans`."""
    laspy = import_extra("laspy", "scans")
    import_extra("lazrs", "scans")
    _check_counts(path)
    with blame(path, Exception):  # damage surfaces as the errors of laspy and NumPy
        with path.open("rb") as file:
            header = laspy.LasHeader.read_from(file, read_evlrs=True)
        check_count(header.point_count, MAX_POINTS, "points", "thin or crop it")
        points = _decompressed(path) if header.are_points_compressed else las_points.read(str(path))
    if len(points) != header.point_count:
        raise InputError(f"it is truncated: it has {len(points):,} of its {header.point_count:,} points")
    records, is_kept = [*header.vlrs, *(header.evlrs or [])], ~np.isnan(points[:, 0])
    keys = {key.id: key.value_offset for record in records for key in getattr(record, "geo_keys", [])}
    texts = [record.string for record in records if type(record).__name__ == "WktCoordinateSystemVlr"]
    shape = in_true_metres(points[is_kept], texts[0] if texts else None, keys)
    noise = f"{(~is_kept).sum():,} points that are marked as noise or withheld are left out"
    return shape if is_kept.all() else shape._replace(notes=(*shape.notes, noise))


def _decompressed(path: Path) -> Array:
    """Read LAZ points in a subprocess, since lazrs aborts on some damaged files and no handler stops that."""
    command = [sys.executable, "-P", las_points.__file__, str(path.absolute())]
    child = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
    if child.returncode:
        # Python ends on its cause, but an abort ends on a backtrace.
        said = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        cause = said if child.returncode == 1 and said else "the decoder aborted"
        raise InputError(f"its compressed points are damaged or truncated ({cause})")
    return np.asarray(np.load(io.BytesIO(child.stdout), allow_pickle=False))


def _check_counts(path: Path) -> None:
    """Refuse a file that claims more records or chunks than it can hold, as the libraries allocate them."""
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
