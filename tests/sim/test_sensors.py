import dataclasses

import numpy as np
import pytest
import trimesh
from sim_scenes import box, camera_pose, clutter, world_of

from simharness import InputError, Scan
from simharness.core.camera import pixel_rays
from simharness.sim.config import Disturbances, SensorConfig, VehicleConfig
from simharness.sim.depth_camera import DepthCamera
from simharness.sim.lidar import Lidar
from simharness.sim.noise import corrupt
from simharness.sim.physics import import_pybullet
from simharness.sim.pilot import Pilot
from simharness.sim.presets import SENSORS

UTM = np.array([512_345.0, 5_412_345.0, 300.0])


@pytest.fixture(scope="module")
def mesh():
    return clutter()


def camera_for(mesh, **options):
    return DepthCamera(mesh.vertices, mesh.faces, SensorConfig(**options))


@pytest.mark.parametrize("seed", range(5))
def test_depth_equals_ray_casting(mesh, seed):
    rng = np.random.default_rng(seed)
    camera = camera_for(mesh, width=161, height=97, min_range=0)
    pose = camera_pose(rng.uniform([-3, -3, 0.3], [2, 3, 3]), *rng.uniform(-1, 1, 3) * [3, 1, 3])
    rays = pixel_rays(camera.intrinsics, 97, 161).reshape(-1, 3) @ pose[:3, :3].T
    hits, pixel, _ = mesh.ray.intersects_location(
        np.tile(pose[:3, 3], (len(rays), 1)), rays, multiple_hits=False
    )
    expected = np.full(len(rays), np.inf)
    expected[pixel] = (hits - pose[:3, 3]) @ pose[:3, 2]
    expected[expected >= 8] = np.inf
    assert np.isfinite(expected).any()
    assert (~np.isclose(camera.render(pose).ravel(), expected, atol=1e-4)).sum() <= 1


def test_depth_agrees_with_pybullets_renderer(mesh):
    camera, pose = camera_for(mesh), camera_pose([0, 0, 1], 0.2, 0.1)
    bullet, near, far = import_pybullet(), 0.1, 8.0
    client = bullet.connect(bullet.DIRECT)
    geometry = {"vertices": mesh.vertices.tolist(), "indices": mesh.faces.ravel().tolist()}
    shape = bullet.createVisualShape(bullet.GEOM_MESH, **geometry, physicsClientId=client)
    bullet.createMultiBody(0, baseVisualShapeIndex=shape, physicsClientId=client)
    view = bullet.computeViewMatrix(pose[:3, 3], pose[:3, 3] + pose[:3, 2], -pose[:3, 1])
    vertical_fov = np.degrees(2 * np.arctan(120 / camera.intrinsics[1, 1]))
    projection = list(bullet.computeProjectionMatrixFOV(vertical_fov, 320 / 240, near, far))
    projection[8:10] = 1 / 320, 1 / 240  # TinyRenderer samples the corners of pixels, not their centres
    buffer = bullet.getCameraImage(320, 240, view, projection, physicsClientId=client)[3]
    bullet.disconnect(client)
    theirs = far * near / (far - (far - near) * np.reshape(buffer, (240, 320)))
    ours = camera.render(pose)
    assert np.isfinite(ours).mean() > 0.5
    assert np.mean(np.abs(np.minimum(ours, far) - theirs) < 0.002) > 0.995


def test_no_pixel_slips_between_triangles():
    wall = box([2, -4, -4], [3, 4, 4]).subdivide().subdivide().subdivide()
    depth = camera_for(wall, width=65, height=65, fov_deg=90).render(camera_pose([0, 0, 0]))
    np.testing.assert_allclose(depth, 2, atol=1e-5)


def test_triangles_are_two_sided_and_degenerate_ones_harmless():
    vertices = [[2, -9, -9], [2, 9, -9], [2, 0, 9], [1, 0, 0], [1, 1, 1], [1, 2, 2]]
    for wall in ([0, 1, 2], [2, 1, 0]):
        depth = DepthCamera(vertices, [wall, [3, 4, 5], [3, 3, 4]], SensorConfig()).render(
            camera_pose([0, 0, 0])
        )
        np.testing.assert_allclose(depth, 2, atol=1e-5)


def test_too_near_hides_what_is_behind_and_differs_from_no_hit():
    scene = trimesh.util.concatenate([box([0.05, 0, -1], [0.06, 1, 1]), box([3, -9, -9], [4, 9, 0])])
    camera, pose = camera_for(scene), camera_pose([0, 0, 0])
    depth = camera.render(pose)
    assert (depth[:, :160] == -np.inf).all() and (depth[:120, 160:] == np.inf).all()
    scan = Scan.from_depth(depth, camera.intrinsics, pose, 8.0)
    assert len(scan.points) == len(scan.misses) == 160 * 120


@pytest.mark.parametrize("sensor", ["depth", "lidar"])
@pytest.mark.parametrize("offset", [np.zeros(3), UTM])
def test_scans_of_a_tilted_vehicle_lie_on_the_mesh(mesh, sensor, offset):
    world = world_of(mesh, offset=offset)
    with Pilot(world, sensor) as pilot:
        pilot.fly(np.tile([*np.add(world.start, [-1, 1, 0]), *[0] * 9, 0.5, 0], (24, 1)))
        frame = pilot.sense()
        assert frame.scan is frame.exact and len(frame.scan.points) > 1000 and len(frame.scan.misses) > 100
        np.testing.assert_allclose(frame.scan.origin, pilot.position, rtol=0, atol=1e-9)
        assert abs(pilot.env.state[3:5]).max() > 0.1
    assert world.distance(frame.scan.world_points[::37]).max() < 1e-3


def test_lidar_ranges_in_a_cube():
    room, config = box([-3] * 3, [3] * 3), dataclasses.replace(SENSORS["lidar"], max_range=4.0, min_range=3.1)
    lidar = Lidar(room.vertices, room.faces, config)
    ranges, exact = lidar.render(np.eye(4)), 3 / np.abs(lidar.directions).max(axis=2)
    np.testing.assert_allclose(
        ranges, np.select([exact >= 4, exact < 3.1], [np.inf, -np.inf], exact), atol=1e-4
    )
    assert np.abs(lidar.directions.mean(axis=(0, 1))).max() < 1e-9  # all the way round, and level
    assert np.degrees(np.arcsin(lidar.directions[0, 0, 2])) == pytest.approx(45, abs=1)


@pytest.mark.parametrize("z", [1.0, 3.0, 6.0])
def test_noise_grows_with_the_square_of_range(z):
    noisy = corrupt(np.full((240, 320), z, np.float32), SENSORS["depth_noisy"], np.random.default_rng(0))
    assert np.nanstd(noisy) == pytest.approx(0.002 * z**2, rel=0.03)
    assert np.nanmean(noisy) == pytest.approx(z, abs=0.002)
    assert np.isnan(noisy).mean() == pytest.approx(0.02, rel=0.1) and not np.isinf(noisy).any()
    steps = 1 / noisy[np.isfinite(noisy)] / 0.00074
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-3)


def test_flying_pixels_lie_between_surfaces_and_only_at_edges():
    image = np.tile(np.float32([-np.inf, 2, 2, 5, 5, 5]), (4000, 1))
    noisy = corrupt(image, SensorConfig(flying_pixels=0.25), np.random.default_rng(0))
    np.testing.assert_array_equal(np.delete(noisy, 3, axis=1), np.delete(image, 3, axis=1))
    flying = noisy[noisy[:, 3] != 5, 3]
    assert len(flying) == pytest.approx(1000, rel=0.1) and 2 <= flying.min() < 2.1 and 4.8 < flying.max() < 5


def test_faults_follow_the_seed_and_not_the_frames_rendered_before(mesh):
    def frame(seed, look_first):
        with Pilot(world_of(mesh), "depth_noisy", seed=seed) as pilot:
            first = pilot.sense() if look_first else None
            pilot.fly(np.tile([0, 0, 1] + [0] * 11, (4, 1)))
            assert first is None or not np.array_equal(np.isnan(first.image), np.isnan(pilot.sense().image))
            return pilot.sense()

    a, b, c = frame(1, True), frame(1, False), frame(2, False)
    np.testing.assert_array_equal(a.scan.depth, b.scan.depth)
    np.testing.assert_array_equal(a.exact.depth, c.exact.depth)
    assert not np.array_equal(a.scan.depth, c.scan.depth, equal_nan=True)


@pytest.mark.parametrize(
    ("schema", "option", "value"),
    [
        (SensorConfig, "kind", "sonar"),
        (SensorConfig, "width", 0),
        (SensorConfig, "height", 10**6),
        (SensorConfig, "fov_deg", 180),
        (SensorConfig, "max_range", 0.05),
        (SensorConfig, "rate_hz", 25),
        (SensorConfig, "noise", -1),
        (SensorConfig, "dropout", 2),
        (VehicleConfig, "mass", 0),
        (VehicleConfig, "radius", float("nan")),
        (VehicleConfig, "thrust_to_weight", 0.9),
        (Disturbances, "wind", [1, 2]),
        (Disturbances, "drift", "much"),
    ],
)
def test_bad_settings_are_named(schema, option, value):
    with pytest.raises(InputError, match=option):
        schema(**{option: value})


def test_faces_out_of_range_are_refused():
    with pytest.raises(InputError, match="faces"):
        DepthCamera(np.eye(3), [[0, 1, 3]], SensorConfig())
