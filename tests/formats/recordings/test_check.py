"""A recording in any usual convention gives the true surface or a refusal, and a good one is left alone."""

import numpy as np
import pytest
from format_samples import lines, placement
from recording_samples import (
    CAMERA,
    EPOCH,
    OPTICAL,
    ROLLED,
    SHAPE,
    TIMES,
    assert_true,
    body_at,
    depth,
    kitti,
    lidar,
    moved,
    pixel_rays,
    save_clouds,
    save_tum,
    surface_error,
    tum,
)
from scipy.spatial.transform import Rotation

from simharness import run
from simharness.core.errors import InputError
from simharness.formats.recording import open_recording
from simharness.results import read_run

BODIES = np.array([body_at(time) for time in TIMES])
CAMERAS = BODIES @ OPTICAL
CLOUDS, IMAGES = [lidar(pose) for pose in BODIES], [depth(pose) for pose in CAMERAS]
IN_WORLD = [moved(points, pose) for points, pose in zip(CLOUDS, BODIES, strict=True)]
SCALAR_FIRST = lines(
    [EPOCH + t, *np.take(placement(p), [0, 1, 2, 6, 3, 4, 5])] for t, p in zip(TIMES, BODIES, strict=True)
)
DENSE = np.arange(-1, 6, 0.05)
RAY_LENGTHS = np.linalg.norm(pixel_rays(), axis=1).reshape(SHAPE)


def turned(degrees, position=(0, 0, 0)):
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix(), position
    return pose


def shaken(poses, metres, degrees, adds_up=False):
    rng = np.random.default_rng(0)
    errors = rng.normal(0, [degrees] * 3 + [metres] * 3, (len(poses), 6))
    errors = errors.cumsum(axis=0) if adds_up else errors
    return [pose @ turned(error[:3], error[3:]) for pose, error in zip(poses, errors, strict=True)]


WRONG = {
    "cloud_frame=world": lambda folder: save_clouds(folder, IN_WORLD, tum(BODIES)),
    "quaternion=wxyz": lambda folder: save_clouds(folder, CLOUDS, SCALAR_FIRST),
    "pose_direction=world_to_sensor": lambda folder: save_clouds(
        folder, CLOUDS, kitti(np.linalg.inv(BODIES))
    ),
    "pose_units=mm": lambda folder: save_clouds(folder, CLOUDS, tum(BODIES * [1, 1, 1, 1000])),
    "pose_axes=optical": lambda folder: save_clouds(folder, CLOUDS, kitti(CAMERAS)),
    "pose_axes=opengl": lambda folder: save_tum(folder, IMAGES, tum(CAMERAS @ ROLLED)),
    "pose_shift=1": lambda folder: save_clouds(folder, CLOUDS, kitti([body_at(t - 0.6) for t in TIMES])),
    "time_offset=0.33": lambda folder: save_tum(
        folder, IMAGES, tum([body_at(t) @ OPTICAL for t in DENSE], DENSE + 0.33)
    ),
    "depth_scale=1000": lambda folder: save_tum(folder, IMAGES, tum(CAMERAS), scale=1000),
    "depth_along=ray": lambda folder: save_tum(folder, IMAGES * RAY_LENGTHS, tum(CAMERAS)),
}


@pytest.mark.parametrize("setting", WRONG)
def test_a_usual_convention_is_found_and_named(tmp_path, setting):
    folder, (key, value) = WRONG[setting](tmp_path), setting.split("=")
    count = len(TIMES) - (key == "pose_shift")
    found = open_recording(folder)
    assert_true(found, count, 0.02)
    assert f"(env.{setting}" in found.notes[0] and found.frame_agreement_m < 0.003
    value = value if value[0].isalpha() else (float if "." in value else int)(value)
    assert_true(open_recording(folder, check=False, **{key: value}), count)
    unchecked = open_recording(folder, check=False)
    assert unchecked.frame_agreement_m is None
    assert max(surface_error(scan.world_points).max() for scan in unchecked) > 0.2


def test_a_scanner_with_four_beams_is_checked(tmp_path):
    clouds = [lidar(pose, 4, 900, 15) for pose in BODIES]
    assert_true(open_recording(save_clouds(tmp_path, clouds, kitti(np.linalg.inv(BODIES)))))


def test_flat_ground_does_not_hide_wrong_poses(tmp_path):
    corners = np.random.default_rng(0).uniform([-15, 5], [25, 15], (16, 2)) * ([[1, 1], [1, -1]] * 8)
    field = np.array(
        [[[-60, -60, 0], [60, 60, 80]], *([[x, y, 0], [x + 0.4, y + 0.4, 9]] for x, y in corners)]
    )
    poses = [turned([0, 0, 3 * i], [0.5 * i, 0, 1.7]) for i in range(8)]
    clouds = [lidar(pose, 16, 360, 15, field) for pose in poses]
    clouds = [points[np.linalg.norm(points, axis=1) < 40] for points in clouds]
    for scan in open_recording(save_clouds(tmp_path, clouds, kitti(np.linalg.inv(poses)))):
        assert surface_error(scan.world_points, field).max() < 1e-6


def test_what_is_stated_is_never_overridden(tmp_path):
    save_clouds(tmp_path, CLOUDS, "# time x y z qx qy qz qw\n" + SCALAR_FIRST)
    with pytest.raises(InputError, match=r"env\.quaternion=wxyz.*stated.*env\.check=false"):
        open_recording(tmp_path)
    assert_true(open_recording(tmp_path, quaternion="wxyz"))


def test_a_calibration_is_estimated_but_not_applied(tmp_path):
    mount = turned([0, 0, 90])
    save_clouds(tmp_path / "a", CLOUDS, tum(BODIES @ mount.T))
    with pytest.raises(InputError, match=r"env\.mounting=\[0,0,0,.*0\.70"):
        open_recording(tmp_path / "a")
    assert_true(open_recording(tmp_path / "a", mounting=placement(mount)))
    with pytest.raises(InputError, match=r"env\.depth_scale=(29[89]|30[012])0\)"):
        open_recording(save_tum(tmp_path / "b", IMAGES, tum(CAMERAS), scale=3000))


def test_poses_of_something_else_end_the_command(tmp_path, capsys):
    save_clouds(tmp_path, CLOUDS, kitti(BODIES[[5, 0, 7, 2, 6, 1, 4, 3]]))
    assert (
        run.main(["task=map", "env=recording", f"env.path={tmp_path}", f"hydra.run.dir={tmp_path}/run"]) == 2
    )
    assert "no usual convention" in capsys.readouterr().err


def test_the_agreement_is_reported(tmp_path):
    """The second frame is off by 2 cm along each axis, and so from every wall."""
    clouds = [lidar(pose, spread_deg=85) for pose in BODIES[:2]]
    save_clouds(tmp_path / "a", clouds, kitti([BODIES[0], turned([0, 0, 0], np.full(3, 0.02)) @ BODIES[1]]))
    options = "task=map", "env=recording", "mapper=octomap", "figures=false", f"env.path={tmp_path}/a"
    assert run.main([*options, f"hydra.run.dir={tmp_path}/run"]) == 0
    assert read_run(tmp_path / "run").metrics["map/frame_agreement_m"] == pytest.approx(0.02, abs=0.001)


def level(count, height, step=0.4, yaw=5):
    return [turned([0, 0, yaw * i], [4 + step * i, 4, height]) for i in range(count)]


def noisy(clouds, share):
    return clouds * np.random.default_rng(0).normal(1, share, (len(clouds), len(clouds[0]), 1))


GOOD = {
    "noisy": (noisy(CLOUDS, 0.03), BODIES),
    "jittering": (noisy(CLOUDS, 0.005), shaken(BODIES, 0.1, 2)),
    "drifting": (CLOUDS, shaken(BODIES, 0.08, 2, adds_up=True)),
    "stationary": (noisy([CLOUDS[0]] * 6, 0.005), shaken([BODIES[0]] * 6, 0.1, 2, adds_up=True)),
    "sparse": ([points[i::9] for i, points in enumerate(CLOUDS)], BODIES),
    "planar": ([lidar(pose, 1, 360, 0) for pose in BODIES], BODIES),
    "apart": (
        [moved(pixel_rays() * depth(p @ OPTICAL).reshape(-1, 1), OPTICAL) for p in level(5, 1, 0.2, 95)],
        level(5, 1, 0.2, 95),
    ),
    "on the floor": ([lidar(pose) for pose in level(6, 0.3)], level(6, 0.3)),
}


@pytest.mark.parametrize("name", GOOD)
def test_a_good_recording_is_read_as_it_is(tmp_path, name):
    clouds, poses = GOOD[name]
    for scan, points, pose in zip(
        open_recording(save_clouds(tmp_path, clouds, tum(poses, TIMES[: len(poses)]))),
        clouds,
        poses,
        strict=True,
    ):
        np.testing.assert_allclose(scan.world_points, moved(points, pose), atol=1e-6)


def test_viewpoints_place_the_rays_without_a_pose_file(tmp_path):
    assert_true(open_recording(save_clouds(tmp_path / "a", IN_WORLD, viewpoints=BODIES), check=False))
    assert_true(open_recording(save_clouds(tmp_path / "b", CLOUDS, viewpoints=BODIES)))


def test_kitti_without_its_calibration_comes_out_upright(tmp_path):
    save_clouds(tmp_path, CLOUDS, kitti(np.linalg.inv(CAMERAS[0]) @ CAMERAS))
    poses = [scan.pose for scan in open_recording(tmp_path)]
    np.testing.assert_allclose(poses, np.linalg.inv(BODIES[0]) @ BODIES, atol=1e-9)


def test_the_vehicle_is_dropped_from_scans_and_images(tmp_path):
    clouds, images = np.array(CLOUDS), np.array(IMAGES)
    clouds[:, :60] *= 0.4 / np.linalg.norm(clouds[:, :60], axis=2, keepdims=True)
    images[:, 36:, 20:44] = 0.3
    for folder, kept in (
        (save_clouds(tmp_path / "a", clouds, tum(BODIES)), len(CLOUDS[0]) - 60),
        (save_tum(tmp_path / "b", images, tum(CAMERAS)), IMAGES[0].size - 12 * 24),
    ):
        for recording in (open_recording(folder), open_recording(folder, check=False, min_range=0.5)):
            assert_true(recording)
            assert {len(scan.points) for scan in recording} == {kept}
        assert len(next(iter(open_recording(folder, keep_body=True))).points) > kept


def test_a_negative_focal_length_mirrors_the_image(tmp_path):
    camera = CAMERA[0], -CAMERA[1], *CAMERA[2:]
    assert_true(
        open_recording(
            save_tum(
                tmp_path, [depth(pose, pixel_rays(camera)) for pose in CAMERAS], tum(CAMERAS), camera=camera
            )
        )
    )


@pytest.mark.parametrize(
    "options",
    [
        {"quaternion": "wxzy"},
        {"min_range": -1},
        {"time_offset": np.nan},
        {"mounting": [0] * 7},
        {"depth_along": "ray"},
        {"pose_shift": 0.5},
    ],
)
def test_a_key_that_cannot_apply_is_refused(tmp_path, options):
    with pytest.raises(InputError, match=f"env.{next(iter(options))}"):
        open_recording(save_clouds(tmp_path, CLOUDS[:2], kitti(BODIES[:2])), **options)


def test_real_frames_agree(data):
    recording = open_recording(data / "depth/7scenes")
    assert 0.003 < recording.frame_agreement_m < 0.02 and not recording.notes
