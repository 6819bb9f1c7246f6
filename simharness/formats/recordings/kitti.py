"""KITTI's scans and calibration."""

from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame, read_bytes
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_POINTS, check_count
from simharness.formats.recordings.pose_file import as_matrix
from simharness.formats.text import read_text, rows, to_numbers


def read_bin(path: Path) -> Shape:
    """Rows of float32 x, y, z and intensity. nuScenes' `.pcd.bin` adds the ring."""
    data, width = read_bytes(path), 5 if path.name.lower().endswith(".pcd.bin") else 4
    if len(data) % (4 * width):
        raise InputError(
            f"it is truncated or not a KITTI scan: its size is not a multiple of {4 * width} bytes"
        )
    check_count(len(data) // (4 * width), MAX_POINTS, "points", "thin it")
    return Shape(np.frombuffer(data, "<f4").reshape(-1, width)[:, :3].astype(np.float64))


def read_scanner_to_camera(path: Path) -> Array | None:
    """The 4×4 `Tr` of a calib.txt, if it has one."""
    with blame(path):
        for line, (key, *words) in rows(read_text(path).replace(":", " ")):
            if key.lower() in ("tr", "tr_velo_to_cam"):
                if len(words) not in (12, 16):
                    raise InputError(f"line {line}: {key} has {len(words)} numbers, not 12")
                return as_matrix(to_numbers(words, line), key)
    return None
