"""E57 through pye57: every scan's valid points, moved by its pose. The format is always in metres."""

from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError, import_extra
from simharness.formats.files import blame, check_file
from simharness.formats.geometry.shape import Shape, bake
from simharness.formats.limits import MAX_POINTS, check_count
from simharness.formats.poses import pose_matrices


def read_e57(path: Path) -> Shape:
    """Read all scans of the E57 file at `path` as one point cloud. It needs the extra `scans`."""
    pye57 = import_extra("pye57", "scans")
    if not check_file(path).startswith(b"ASTM-E57"):
        raise InputError("it is not an E57 file")
    try:
        with blame(path), pye57.E57(str(path)) as file:
            headers = [file.get_header(scan) for scan in range(file.scan_count)]
            check_count(
                sum(header.point_count for header in headers), MAX_POINTS, "points", "thin or crop it"
            )
            return bake(
                (Shape(_points(file, scan)), _pose(header.node))
                for scan, header in enumerate(headers)
                if header.point_count
            )
    except InputError:
        raise
    except Exception as error:  # libE57's own, whose first line is the cause
        raise InputError(f"it is damaged or truncated ({str(error).partition(chr(10))[0]})") from error


def _points(file: Any, scan: int) -> Array:
    """Return a scan's points without zeros, which mean no return but are not always marked as invalid."""
    points = _stored_points(file.read_scan(scan, transform=False, ignore_missing_fields=True))
    return points[points.any(axis=1)]


def _stored_points(data: dict[str, Array]) -> Array:
    if "cartesianX" in data:
        return np.column_stack([data[f"cartesian{axis}"] for axis in "XYZ"])
    reach, azimuth, elevation = (data[f"spherical{part}"] for part in ("Range", "Azimuth", "Elevation"))
    level = reach * np.cos(elevation)
    return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), reach * np.sin(elevation)])


def _pose(scan: Any) -> Array:
    """Read a scan's 4×4 pose by the names of its parts. pye57 goes by their order, which a file may vary."""
    placement = np.array([0.0, 0, 0, 0, 0, 0, 1])
    for part, axes, start in (("translation", "xyz", 0), ("rotation", "xyzw", 3)):
        if scan.isDefined("pose") and scan["pose"].isDefined(part):
            placement[start : start + len(axes)] = [scan["pose"][part][axis].value() for axis in axes]
    return pose_matrices(placement if placement[3:].any() else np.append(placement[:6], 1))
