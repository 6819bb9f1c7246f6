"""The one pinhole model, used both to render depth and to back-project it."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers
from simharness.core.errors import InputError

OPTICAL_TO_BODY = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


def intrinsics_from_fov(width: int, height: int, horizontal_fov_deg: float) -> Array:
    """Return the 3×3 camera matrix for `width` × `height` square pixels that span `horizontal_fov_deg`.

    As in OpenCV, pixel centres lie at whole coordinates.
    """
    focal = width / 2 / np.tan(np.radians(horizontal_fov_deg) / 2)
    return np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])


def as_intrinsics(intrinsics: ArrayLike, name: str = "intrinsics") -> Array:
    """Return `intrinsics` as a 3×3 pinhole matrix without skew, or raise an InputError about `name`."""
    matrix = as_numbers(intrinsics, name)
    if matrix.shape != (3, 3):
        raise InputError(f"{name} must be a 3×3 matrix, not shape {matrix.shape}")
    (fx, _, cx), (_, fy, cy), _ = matrix
    expected = [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]
    if not np.isfinite(matrix).all() or fx <= 0 or fy <= 0 or not np.allclose(matrix, expected, atol=1e-6):
        raise InputError(f"{name} must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]] with positive fx and fy")
    return matrix


def pixel_rays(intrinsics: Array, height: int, width: int) -> Array:
    """Return each pixel's ray in the optical frame, scaled to Z = 1, for the 3×3 camera matrix `intrinsics`.

    The result is (`height`, `width`, 3). It is cached, and therefore read-only.
    """
    (fx, _, cx), (_, fy, cy), _ = intrinsics
    return _pixel_rays(fx, fy, cx, cy, height, width)


@lru_cache(maxsize=4)
def _pixel_rays(fx: float, fy: float, cx: float, cy: float, height: int, width: int) -> Array:
    rays = np.ones((height, width, 3))
    rays[..., 0] = (np.arange(width) - cx) / fx
    rays[..., 1] = (np.arange(height)[:, None] - cy) / fy
    rays.flags.writeable = False
    return rays
