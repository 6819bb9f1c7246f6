"""The speed of the simulator: its depth camera beside PyBullet's, and its Gymnasium environment."""

import time
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from simharness.benchmarks.measures import Measurement
from simharness.benchmarks.measures.common import Result, medians, survey_scans, timed, world_of
from simharness.core.arrays import Array
from simharness.core.camera import intrinsics_from_fov
from simharness.core.errors import InputError
from simharness.launch.schema import RunConfig
from simharness.sim.config import SensorConfig
from simharness.sim.depth_camera import DepthCamera
from simharness.sim.env import QuadrotorEnv
from simharness.sim.mesh import clustered
from simharness.sim.physics import import_pybullet
from simharness.sim.pieces import PIECE_TRIANGLES

AGREEMENT_M = 0.005  # two depths within this agree
NEAREST_M = 0.01  # the least distance to PyBullet's near plane

WARM_UP_STEPS = 600
HELD_STEPS = 15  # for which each random action is held
MEAN_ACTION, SPREADS = np.array([0.5, 0, 0, 0]), np.array([0.3, 0.3, 0.1, 0.3])


def camera(config: RunConfig, *, frames: int = 60) -> Measurement:
    """Times our depth camera against PyBullet's from the same poses, and finds the share of pixels on which
    they agree to 5 mm.

    Args:
        config: The run whose world and sensor are used.
        frames: The number of poses, which are the first of the survey.

    Raises:
        InputError: If the sensor is not a depth camera.
    """
    if config.sensor.kind != "depth":
        raise InputError("the camera measurement needs a depth sensor")
    world = world_of(config)
    poses = [scan.pose for scan in islice(survey_scans(config, world), frames)]
    samples: dict[str, list[float]] = {"ours": [], "pybullet": []}
    ours, agreement = DepthCamera(world.vertices, world.faces, config.sensor), []
    with BulletCamera(world.vertices, world.faces, config.sensor) as theirs:
        ours.render(poses[0]), theirs.render(poses[0])
        for pose in poses:
            image = np.minimum(timed(samples["ours"], ours.render, pose), config.sensor.max_range)
            buffer = timed(samples["pybullet"], theirs.render, pose)
            agreement.append(np.mean(np.abs(image - theirs.depth(buffer)) < AGREEMENT_M))
    metrics = medians("camera", samples)
    metrics["camera/speedup"] = metrics["camera/pybullet_ms"] / metrics["camera/ours_ms"]
    return Measurement(metrics | {"camera/pixels_agreeing": float(np.mean(agreement))}, samples)


class BulletCamera:
    """PyBullet's own depth renderer, set up to see what `DepthCamera` sees. Use it as a context manager.

    The mesh goes in as compact pieces, which lets PyBullet skip those that are out of view.

    Args:
        vertices: The mesh's vertices in metres, (V, 3).
        faces: Its triangles, (F, 3).
        sensor: The camera's size, field of view and range.
    """

    def __init__(self, vertices: Array, faces: Array, sensor: SensorConfig) -> None:
        self._size = width, height = sensor.width, sensor.height
        self._near, self._far = max(sensor.min_range, NEAREST_M), sensor.max_range
        self._bullet = bullet = import_pybullet()
        self._client = client = bullet.connect(bullet.DIRECT)
        faces, _ = clustered(vertices, faces, PIECE_TRIANGLES)
        for first in range(0, len(faces), PIECE_TRIANGLES):
            used, indices = np.unique(faces[first : first + PIECE_TRIANGLES], return_inverse=True)
            piece = {"vertices": vertices[used].tolist(), "indices": indices.ravel().tolist()}
            shape = bullet.createVisualShape(bullet.GEOM_MESH, **piece, physicsClientId=client)
            bullet.createMultiBody(0, baseVisualShapeIndex=shape, physicsClientId=client)
        vertical = np.degrees(
            2 * np.arctan(height / 2 / intrinsics_from_fov(width, height, sensor.fov_deg)[1, 1])
        )
        self._projection = list(
            bullet.computeProjectionMatrixFOV(vertical, width / height, self._near, self._far)
        )
        self._projection[8:10] = 1 / width, 1 / height  # it samples the corners of pixels, not their centres

    def __enter__(self) -> "BulletCamera":
        return self

    def __exit__(self, *exception: object) -> None:
        self._bullet.disconnect(self._client)

    def render(self, pose: Array) -> Array:
        """Return the raw depth buffer as seen from a 4×4 optical-to-world `pose`."""
        bullet, eye = self._bullet, pose[:3, 3]
        view = bullet.computeViewMatrix(eye, eye + pose[:3, 2], -pose[:3, 1])
        options = {"flags": bullet.ER_NO_SEGMENTATION_MASK, "physicsClientId": self._client}
        return bullet.getCameraImage(*self._size, view, self._projection, **options)[3]

    def depth(self, buffer: Array) -> Array:
        """Turn a `buffer` from `render` into Z-depth in metres, (height, width)."""
        near, far = self._near, self._far
        return far * near / (far - (far - near) * np.reshape(buffer, self._size[::-1]))


def stepping(config: RunConfig, *, steps: int = 20_000, depth: bool = True) -> Measurement:
    """Measures how fast the Gymnasium environment steps and resets, as a learner would use it. The vehicle
    has egocentric observations, and wanders forwards from random starts until each episode ends. The times
    are the thread's CPU time. The rates are means, so they include the steps that end in contact.

    Args:
        config: The run whose world, sensor, vehicle and disturbances are used.
        steps: The number of steps to time.
        depth: Whether the observation includes the sensor's depth image.
    """
    env = QuadrotorEnv(
        world_of(config),
        sensor=config.sensor,
        vehicle=config.vehicle,
        disturbances=config.disturbances,
        observation="egocentric",
        observe_depth=depth,
        randomize=True,
        max_seconds=20,
    )
    with env:
        _wander(env, WARM_UP_STEPS, config.seed % 2**32 + 1)
        samples = _wander(env, steps, config.seed % 2**32)
    stepping_ms, resetting_ms = sum(samples["step"]), sum(samples["reset"])
    rates = {
        "stepping/steps_hz": 1e3 * steps / stepping_ms,
        "stepping/with_resets_hz": 1e3 * steps / (stepping_ms + resetting_ms),
        "stepping/episodes": len(samples["reset"]),
    }
    return Measurement(medians("stepping", samples) | rates, samples)


def _wander(env: QuadrotorEnv, steps: int, seed: int) -> dict[str, list[float]]:
    samples: dict[str, list[float]] = {"step": [], "reset": []}
    actions = np.random.default_rng(seed).normal(MEAN_ACTION, SPREADS, (steps // HELD_STEPS + 1, 4))
    _on_cpu(samples["reset"], env.reset, seed=seed)
    for action in np.repeat(actions.astype(np.float32), HELD_STEPS, axis=0)[:steps]:
        _, _, terminated, truncated, _ = _on_cpu(samples["step"], env.step, action=action)
        if terminated or truncated:
            _on_cpu(samples["reset"], env.reset)
    return samples


def _on_cpu(samples: list[float], work: Callable[..., Result], **arguments: Any) -> Result:
    """Do as `timed` does, but count this thread's CPU time."""
    began = time.thread_time()
    result = work(**arguments)
    samples.append(1e3 * (time.thread_time() - began))
    return result
