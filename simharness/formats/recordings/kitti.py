"""KITTI's scans and calibration."""

from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame, read_bytes
from simharness.formats.limits import MAX_POINTS, check_count
from simharness.formats.recordings.pose_table import as_matrix
from simharness.formats.text import read_text, rows, to_numbers

_ANY_WIDTH = 840  # a multiple of every width


def read_bin(path: Path, width: int) -> Array:
    """Return the points, (N, 3), of the file at `path`, whose rows of `width` float32 begin with x, y and z.

    A size that is not a whole number of rows raises `InputError`.
    """
    data = read_bytes(path)
    if len(data) % (4 * width):
        raise InputError(
            f"it is truncated or not a KITTI scan: its size is not a multiple of {4 * width} bytes; "
            f"if its points do not have {width} values each, set env.point_width"
        )
    check_count(len(data) // (4 * width), MAX_POINTS, "points", "thin it")
    return np.frombuffer(data, "<f4").reshape(-1, width)[:, :3].astype(np.float64)


def point_width(path: Path) -> int:
    """Infer how many values each point has in the `.bin` file at `path`, which does not state it.

    KITTI has 4, nuScenes' `.pcd.bin` 5, and others from 3 to 8. Under the right width each column has values
    of its own kind, and under another they are mixed.
    """
    usual, data = 5 if path.name.lower().endswith(".pcd.bin") else 4, read_bytes(path)
    rows = min(len(data) // 4 // _ANY_WIDTH, 200)
    if not rows:
        return usual
    values = np.frombuffer(data, "<f4", rows * _ANY_WIDTH)
    ranks = np.array([np.searchsorted(np.sort(kind), kind) for kind in (values, np.abs(values))]) / len(
        values
    )
    contrast = {width: ranks.reshape(2, -1, width).mean(axis=1).var(axis=1).sum() for width in range(3, 9)}
    best = max(contrast.values())
    if best < 2 / len(values) or contrast[usual] > 0.8 * best:
        return usual
    return next(width for width in contrast if contrast[width] > 0.9 * best)


def read_scanner_to_camera(path: Path) -> Array | None:
    """Return `Tr`, the 4×4 transform from the LiDAR to the camera, in the calib.txt at `path`, or None."""
    with blame(path):
        for line, (key, *words) in rows(read_text(path).replace(":", " ")):
            if key.lower() in ("tr", "tr_velo_to_cam"):
                if len(words) not in (12, 16):
                    raise InputError(f"line {line}: {key} has {len(words)} numbers, not 12")
                return as_matrix(to_numbers(words, line), key)
    return None
