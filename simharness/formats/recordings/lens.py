"""Real cameras as the pinhole that a `Scan` has: positive focal lengths, and no distortion."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyval

from simharness.core.arrays import Array
from simharness.core.camera import as_intrinsics, pixel_rays
from simharness.core.errors import InputError

_NEGLIGIBLE_PIXELS = 0.25
_SMOOTH = 1.1  # pixels whose depths are within this ratio lie on one surface


def camera_matrix(values: Array, name: str) -> Array:
    """Return 3×3 intrinsics from `values`: fx fy cx cy, or a 3×3, 3×4 or 4×4 matrix in row order.

    fx and fy may be negative. Invalid values raise an `InputError` that calls them `name`.
    """
    values = values.ravel()
    if len(values) == 4:
        fx, fy, cx, cy = values
        values = np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1])
    if len(values) not in (9, 12, 16):
        raise InputError(f"{name} must be [fx, fy, cx, cy] or a 3×3 matrix, not {len(values)} numbers")
    matrix = values.reshape(-1, 3 if len(values) == 9 else 4)[:3, :3].copy()
    as_intrinsics(np.where(np.diag([1, 1, 0]), np.abs(matrix), matrix), name)
    return matrix


def unmirrored(image: Array, camera: Array) -> tuple[Array, Array]:
    """Flip `image`, (H, W), and its 3×3 intrinsics `camera` so that both focal lengths are positive.

    The rays stay the same. ICL-NUIM needs this, since its fy is negative. A principal point outside the image
    raises `InputError`.
    """
    height, width = image.shape
    if not (0 <= camera[0, 2] <= width and 0 <= camera[1, 2] <= height):
        raise InputError(f"the camera's centre is outside this {width}×{height} image; set env.intrinsics")
    camera = camera.copy()
    for axis, size in enumerate((width, height)):
        if camera[axis, axis] < 0:
            image = np.flip(image, 1 - axis)
            camera[axis, axis], camera[axis, 2] = -camera[axis, axis], size - 1 - camera[axis, 2]
    return image, camera


def undistorted(depth: Array, camera: Array, coefficients: Sequence[float], is_fisheye: bool) -> Array:
    """Return the image that a pinhole with the same intrinsics would give, NaN where the lens saw nothing.

    Args:
        depth: The distorted image, (H, W).
        camera: The 3×3 intrinsics in pixels.
        coefficients: The distortion in OpenCV's order. Missing ones are zero.
        is_fisheye: Whether to use OpenCV's fisheye model in place of its standard one.
    """
    sources = _sources(tuple(camera.ravel()), depth.shape, tuple(coefficients), is_fisheye)
    if sources is None:
        return depth
    pixels, weights, nearest = sources
    values = np.append(depth, np.float32("nan"))
    around = values[pixels]
    # Inverse depth is linear across a plane. Across an edge, blending would put points in mid-air.
    is_smooth = around.max(axis=0) < _SMOOTH * around.min(axis=0)
    return np.where(is_smooth, 1 / (weights / around).sum(axis=0), values[nearest])


@lru_cache(maxsize=2)
def _sources(
    camera: tuple[float, ...], shape: tuple[int, int], coefficients: tuple[float, ...], is_fisheye: bool
) -> tuple[Array, Array, Array] | None:
    """For each pinhole pixel, the four stored pixels around its ray, their weights, and the nearest."""
    matrix = np.reshape(camera, (3, 3))
    ideal = np.moveaxis(pixel_rays(matrix, *shape)[..., :2], 2, 0)
    distorted = _distort(ideal, np.append(coefficients, np.zeros(8))[:8], is_fisheye)
    focal, centre = matrix.diagonal()[:2, None, None], matrix[:2, 2, None, None]
    if np.abs((distorted - ideal) * focal).max() < _NEGLIGIBLE_PIXELS:
        return None
    at = np.nan_to_num(distorted * focal + centre, nan=-2).clip(-2, max(shape) + 1)

    def index(column: Array, row: Array) -> Array:
        is_inside = (column >= 0) & (column < shape[1]) & (row >= 0) & (row < shape[0])
        return np.where(is_inside, row * shape[1] + column, -1).astype(np.int32)

    corners = np.floor(at) + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[..., None, None]
    weights = (1 - np.abs(corners - at)).prod(axis=1).astype(np.float32)
    return index(corners[:, 0], corners[:, 1]), weights, index(*np.round(at))


def _distort(ideal: Array, coefficients: Array, is_fisheye: bool) -> Array:
    """Apply either of OpenCV's two lens models to normalised coordinates, (2, ...).

    The result is NaN past the radius at which the model folds back.
    """
    x, y = ideal
    radius = np.hypot(x, y).clip(1e-9)
    k1, k2, p1, p2, k3, *below = coefficients

    def radial_factor(radii: Array) -> Array:
        if is_fisheye:
            return np.arctan(radii) * polyval(np.arctan(radii) ** 2, [1, *coefficients[:4]]) / radii
        return polyval(radii**2, [1, k1, k2, k3]) / polyval(radii**2, [1, *below])

    distorted = ideal * radial_factor(radius)
    if not is_fisheye:
        distorted[0] += 2 * p1 * x * y + p2 * (radius**2 + 2 * x**2)
        distorted[1] += 2 * p2 * x * y + p1 * (radius**2 + 2 * y**2)
    radii = np.linspace(1e-9, radius.max(), 200)
    folds = radii[:-1][np.diff(radii * radial_factor(radii)) <= 0]
    return np.where(radius <= folds.min(initial=np.inf), distorted, np.nan)
