"""A ball over a floor, rendered in closed form."""

import numpy as np
from sim_scenes import camera_pose

from simharness import Scan, mappers
from simharness.core.camera import intrinsics_from_fov, pixel_rays

CENTRE, RADIUS = np.array([0.0, 0.0, 1.0]), 0.6
INTRINSICS = intrinsics_from_fov(160, 120, 80)


def true_distance(points, ball=True):
    return np.minimum(points[:, 2], np.linalg.norm(points - CENTRE, axis=1) - RADIUS if ball else np.inf)


def orbit(frames=36, ball=True, noise=0.0, offset=(0, 0, 0), reach=5.0):
    rng = np.random.default_rng(0)
    for frame, angle in enumerate(np.linspace(0, 2 * np.pi, frames, endpoint=False)):
        eye = np.array([2.5 * np.cos(angle), 2.5 * np.sin(angle), (0.5, 1.3, 2.4)[frame % 3]])
        pose = camera_pose(eye, yaw=angle + np.pi, pitch=np.arctan2(eye[2] - 0.7, 2.5))
        rays = pixel_rays(INTRINSICS, 120, 160) @ pose[:3, :3].T
        a, b = (rays**2).sum(axis=2), rays @ (CENTRE - eye)
        with np.errstate(all="ignore"):
            depth = np.where(rays[..., 2] < 0, -eye[2] / rays[..., 2], np.inf)
            if ball:
                depth = np.fmin(
                    depth, (b - np.sqrt(b * b - a * (((CENTRE - eye) ** 2).sum() - RADIUS**2))) / a
                )
            depth = 1 / np.maximum(1 / depth + noise * rng.normal(size=depth.shape), 0)
        pose[:3, 3] += offset
        yield Scan.from_depth(depth, INTRINSICS, pose, reach)


def free_points(count=3000):
    points = np.random.default_rng(1).uniform([-1.5, -1.5, 0], [1.5, 1.5, 2], (count, 3))
    return points[true_distance(points) > 0]


def mapped(scans, name="oren", **options):
    mapper = mappers.create(name, **options)
    for scan in scans:
        mapper.integrate(scan)
    return mapper


def error_of(mapper, offset=0):
    points = free_points()
    return np.abs(mapper.distance(points + offset) - true_distance(points)).mean()
