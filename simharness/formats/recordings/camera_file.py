"""The files in which a depth folder states its intrinsics, and sometimes its depth scale."""

import json
from pathlib import Path

from simharness.core.arrays import Array, as_numbers, as_positive
from simharness.formats.files import blame, first_file
from simharness.formats.recordings.lens import camera_matrix
from simharness.formats.text import read_numbers, read_text

_SHARED_NAMES = ("camera-intrinsics.txt", "intrinsics.txt", "cam_params.json")  # may serve several folders
_OWN_NAMES = ("intrinsic_depth.txt", "camera_intrinsic.json", "intrinsic.json", "intrinsics.json")


def stated_camera(folder: Path, images: Path, given: Array | None) -> tuple[Array | None, float | None]:
    """The intrinsics, unless they are `given`, and the depth values per metre. Each is None if not stated."""
    path = first_file([images, folder, folder.resolve().parent], _SHARED_NAMES)
    if path is None and given is None:
        path = first_file([images, folder, folder / "intrinsic"], _OWN_NAMES)
    if path is None or (given is not None and path.suffix.lower() != ".json"):
        return given, None
    with blame(path, ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
        values, scale = _read_json(path) if path.suffix.lower() == ".json" else (read_numbers(path), None)
        return camera_matrix(values, "intrinsics") if given is None else given, scale


def _read_json(path: Path) -> tuple[Array, float | None]:
    stated = json.loads(read_text(path))
    stated = stated.get("camera", stated)
    if (scale := stated.get("scale", stated.get("depth_scale"))) is not None:
        scale = as_positive(scale, "scale")
        scale = 1 / scale if scale < 0.1 else scale  # RealSense states metres per value
    if "intrinsic_matrix" not in stated:
        return as_numbers([stated[key] for key in ("fx", "fy", "cx", "cy")], "intrinsics"), scale
    matrix = as_numbers(stated["intrinsic_matrix"], "intrinsics").reshape(3, 3)
    return matrix.T if matrix[2, :2].any() else matrix, scale  # Open3D writes it column by column
