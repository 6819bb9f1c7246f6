"""Draws dynamic obstacles into a range image by exact ray–capsule intersection."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector, dot


@kernel
def draw_capsules(image: Array, rays: Array, pose: Array, capsules: Array, near: float, far: float) -> None:
    """Draw upright capsules over what lies behind them.

    Args:
        image: Ranges in multiples of `rays`, (H, W). It is changed in place.
        rays: Each pixel's ray in the sensor frame, (H, W, 3).
        pose: The sensor-to-world pose, 4×4.
        capsules: Rows of centre, radius and axis length, (M, 5), in metres in the world frame.
        near: A nearer hit is drawn as -inf.
        far: A farther hit is not drawn.
    """
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            x, y, z = rays[row, column, 0], rays[row, column, 1], rays[row, column, 2]
            ray = (
                pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z,
                pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z,
                pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z,
            )
            for i in range(len(capsules)):
                eye = pose[0, 3] - capsules[i, 0], pose[1, 3] - capsules[i, 1], pose[2, 3] - capsules[i, 2]
                hit = _entry(eye, ray, capsules[i, 3], capsules[i, 4] / 2)
                if 0 < hit < min(image[row, column], far):
                    image[row, column] = hit if hit >= near else -np.inf


@inner
def _entry(eye: Vector, ray: Vector, radius: float, half: float) -> float:
    """Where a ray enters a capsule at the origin; negative or infinite if it does not, ahead of the eye."""
    side = _sphere_entry((eye[0], eye[1], 0.0), (ray[0], ray[1], 0.0), radius)  # the endless cylinder's
    vertical = ray[0] == 0 and ray[1] == 0
    if side == np.inf and not vertical:
        return side
    rise = eye[2] if vertical else eye[2] + side * ray[2]
    if abs(rise) <= half and not vertical:
        return side
    return _sphere_entry((eye[0], eye[1], eye[2] - math.copysign(half, rise)), ray, radius)


@inner
def _sphere_entry(eye: Vector, ray: Vector, radius: float) -> float:
    squared, towards = dot(ray, ray), -dot(eye, ray)
    discriminant = towards * towards - squared * (dot(eye, eye) - radius * radius)
    return (towards - math.sqrt(discriminant)) / squared if discriminant > 0 else np.inf
