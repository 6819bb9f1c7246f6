"""The files in which a depth folder states its intrinsics, and sometimes its depth scale."""

import json
from pathlib import Path
from typing import NamedTuple

from simharness.core.arrays import Array, as_numbers, as_positive
from simharness.formats.files import blame, first_file
from simharness.formats.recordings.lens import camera_matrix
from simharness.formats.text import read_numbers, read_text

_SHARED_NAMES = ("camera-intrinsics.txt", "intrinsics.txt", "cam_params.json")  # may serve several folders
_OWN_NAMES = (
    *("intrinsic_depth.txt", "intrinsics_depth.txt"),
    *("camera_intrinsic.json", "intrinsic.json", "intrinsics.json"),
)


class StatedCamera(NamedTuple):
    """What a folder states about its camera: the 3×3 intrinsics, the depth scale, and notes for the user."""

    intrinsics: Array | None = None
    scale: float | None = None
    """Depth values per metre."""
    notes: tuple[str, ...] = ()


def stated_camera(folder: Path, images: Path, given: Array | None, shape: tuple[int, ...]) -> StatedCamera:
    """Read a depth folder's camera file.

    Only a folder that has none takes its parent's, and not if that states another image size.

    Args:
        folder: The recording's folder.
        images: The folder that holds its images.
        given: The user's 3×3 intrinsics, which replace the file's, or None.
        shape: The images' height and width.

    Raises:
        InputError: If the file is damaged.
    """
    own = first_file([images, folder], _SHARED_NAMES) or first_file(
        [images, folder, folder / "intrinsic"], _OWN_NAMES
    )
    path = own or first_file([folder.resolve().parent], _SHARED_NAMES)
    if path is None or (
        given is not None and (path.suffix.lower() != ".json" or path.name.lower() in _OWN_NAMES)
    ):
        return StatedCamera(given)
    with blame(path, ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
        if path.suffix.lower() == ".json":
            stated = json.loads(read_text(path))
            stated = stated.get("camera", stated)
            if not own and (stated.get("h", shape[0]), stated.get("w", shape[1])) != shape:
                return StatedCamera(given)
            values, scale = _from_json(stated)
        else:
            values, scale = read_numbers(path), None
        notes = () if own else (f"its camera is taken from the folder above it: {path}",)
        return StatedCamera(camera_matrix(values, "intrinsics") if given is None else given, scale, notes)


def _from_json(stated: dict) -> tuple[Array, float | None]:
    if (scale := stated.get("scale", stated.get("depth_scale"))) is not None:
        scale = as_positive(scale, "scale")
        scale = 1 / scale if scale < 0.1 else scale  # RealSense states metres per value
    if "intrinsic_matrix" not in stated:
        return as_numbers([stated[key] for key in ("fx", "fy", "cx", "cy")], "intrinsics"), scale
    matrix = as_numbers(stated["intrinsic_matrix"], "intrinsics").reshape(3, 3)
    return matrix.T if matrix[2, :2].any() else matrix, scale  # Open3D writes it column by column
