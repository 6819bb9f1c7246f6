import json

import format_samples as samples
import numpy as np
import pytest
from format_samples import lines, placement, pose_at, save_depth, saved
from PIL import Image
from scipy.spatial import KDTree

from simharness.core.errors import InputError
from simharness.formats.recording import open_recording

EPOCH = 1305031102.0
CAMERA = [[5, 0, 3.5], [0, 6, 2.5], [0, 0, 1]]
POINTS = samples.CORNERS + 1


def assert_poses(recording, times):
    assert len(recording) == len(times)
    np.testing.assert_allclose([scan.pose for scan in recording], [pose_at(t) for t in times], atol=1e-5)


@pytest.fixture
def scene(tmp_path):
    """A 3DMatch scene with one sequence."""
    for i in range(5):
        save_depth(
            tmp_path / f"seq-01/frame-{i:06d}.depth.png", np.tile([0, 65535, *[2000] * 5, 9000], (6, 1))
        )
        saved(tmp_path / f"seq-01/frame-{i:06d}.pose.txt", lines(pose_at(i)))
    saved(tmp_path / "seq-01/._frame-000000.depth.png", b"left by macOS")
    saved(tmp_path / "camera-intrinsics.txt", lines(CAMERA))
    return tmp_path


def test_3dmatch(scene):
    for folder in (scene, scene / "seq-01"):
        assert_poses(open_recording(folder), range(5))
    recording = open_recording(scene, stride=2)
    assert_poses(recording, [0, 2, 4])
    scan = next(iter(recording))
    np.testing.assert_array_equal(scan.intrinsics, CAMERA)
    np.testing.assert_array_equal(scan.depth[0], [np.nan, np.nan, 2, 2, 2, 2, 2, 9])


def test_far_readings_clear_no_space(scene):
    scan = next(iter(open_recording(scene, max_range=3, depth_scale=2000, intrinsics=[9, 9, 4, 3])))
    assert scan.points[:, 2].tolist() == [1] * 30 and len(scan.misses) == 0
    assert scan.intrinsics[0, 0] == 9


def test_frames_are_streamed(scene):
    path = scene / "seq-01/frame-000001.depth.png"
    path.write_bytes(path.read_bytes()[:45])
    scans = iter(open_recording(scene))
    assert len(next(scans).points) == 36
    with pytest.raises(InputError, match=r"frame-000001\.depth\.png: .*truncated"):
        next(scans)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("seq-01/frame-000002.pose.txt", lines(pose_at(1) * np.nan), "000002.pose.txt: .*NaN"),
        ("seq-01/frame-000002.pose.txt", lines(np.diag([2, 2, 2, 1])), "000002.pose.txt: .*not rigid"),
        ("seq-01/frame-000002.pose.txt", lines(pose_at(1).T), "transposed"),
        ("seq-01/frame-000002.pose.txt", lines(pose_at(1)[:2]), "2 rows of 4"),
        ("seq-01/frame-000002.pose.txt", None, "000002.pose.txt: no such file"),
        ("seq-01/frame-000002.depth.png", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("camera-intrinsics.txt", None, "env.intrinsics"),
        ("camera-intrinsics.txt", "1 2 3\n", "camera-intrinsics.txt: .*3 numbers"),
        ("seq-02/frame-000000.depth.png", "x", "seq-01, seq-02"),
    ],
)
def test_bad_scenes_are_refused_on_opening(scene, name, content, cause):
    (scene / name).unlink() if content is None else saved(scene / name, content)
    with pytest.raises(InputError, match=cause):
        open_recording(scene)


def test_colour_is_not_depth(scene):
    Image.new("RGB", (8, 6)).save(scene / "seq-01/frame-000000.depth.png")
    with pytest.raises(InputError, match="not 16-bit"):
        open_recording(scene)


@pytest.mark.parametrize("options", [{"stride": 0}, {"max_range": -1}, {"intrinsics": [1, 2]}, {"strid": 2}])
def test_bad_options(scene, options):
    with pytest.raises(InputError, match=next(iter(options))):
        open_recording(scene, **options)


def test_what_is_not_a_recording(tmp_path):
    saved(tmp_path / "notes.md", "hello")
    for path, cause in [
        (tmp_path, "holds notes.md"),
        (tmp_path / "x", "no such"),
        (tmp_path / "notes.md", "not a ROS"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_recording(path)


def test_real_frames_line_up(data):
    first, second, *rest = open_recording(data / "depth/7scenes", stride=3)
    assert len(rest) == 7
    assert np.median(KDTree(first.world_points[::3]).query(second.world_points[::200])[0]) < 0.02


def test_tum_interpolates_and_leaves_out_frames_without_poses(tmp_path):
    folder, times = tmp_path / "rgbd_dataset_freiburg1_xyz", [-1, 0.13, 0.77, 2.5, 4.05]
    for time in times:
        save_depth(folder / f"depth/{EPOCH + time:.6f}.png", np.full((480, 640), 10000))
    tracked = [*np.arange(0, 1, 0.1), 4, 4.1]  # motion capture loses the camera for three seconds
    rows = np.array([[EPOCH + time, *placement(pose_at(time))] for time in tracked])
    rows[::2, 4:] *= -1  # the same rotations
    saved(folder / "groundtruth.txt", "# timestamp tx ty tz qx qy qz qw\n" + lines(rows))
    assert_poses(open_recording(folder), [0.13, 0.77, 4.05])
    saved(
        folder / "depth.txt",
        "# depth\n" + "".join(f"{EPOCH + t} depth/{EPOCH + t:.6f}.png\n" for t in times[:4]),
    )
    recording = open_recording(folder)
    assert_poses(recording, [0.13, 0.77])
    assert "2 of 4 frames" in recording.notes[-1]
    scan = next(iter(recording))
    assert (scan.depth == 2).all() and scan.intrinsics[0, 0] == 517.3
    saved(folder / "groundtruth.txt", "0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1\n")
    with pytest.raises(InputError, match="cover none"):
        open_recording(folder)
    saved(folder / "groundtruth.txt", "0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 0\n")
    with pytest.raises(InputError, match="pose 2 is not rigid"):
        open_recording(folder)


def test_replica(tmp_path):
    for i in (0, 2, 3):
        save_depth(tmp_path / f"room0/results/depth{i:06d}.png", np.full((680, 1200), 13107))
    saved(tmp_path / "room0/traj.txt", lines(pose_at(i).ravel() for i in range(5)))
    assert_poses(open_recording(tmp_path / "room0"), [0, 2, 3])
    scan = next(iter(open_recording(tmp_path / "room0")))
    assert (scan.depth == 2).all() and scan.intrinsics[0, 2] == 599.5
    camera = {"fx": 500, "fy": 500, "cx": 600, "cy": 340, "scale": 13107}
    saved(tmp_path / "cam_params.json", json.dumps({"camera": camera}))
    scan = next(iter(open_recording(tmp_path / "room0")))
    assert (scan.depth == 1).all() and scan.intrinsics[0, 0] == 500


def test_kitti_odometry_layout_applies_the_calibration(tmp_path):
    sequence, to_camera = tmp_path / "sequences/04", pose_at(-2)
    for i in range(3):
        saved(sequence / f"velodyne/{i:06d}.bin", np.pad(POINTS, ((0, 0), (0, 1))).astype("<f4").tobytes())
    saved(sequence / "calib.txt", lines([range(12)], "P0: ") + lines([to_camera[:3].ravel()], "Tr: "))
    cameras = [to_camera @ pose_at(i) @ np.linalg.inv(to_camera) for i in range(3)]
    saved(tmp_path / "poses/04.txt", lines(pose[:3].ravel() for pose in cameras))
    for folder in (sequence, sequence / "velodyne"):
        assert_poses(open_recording(folder), range(3))
    np.testing.assert_array_equal(next(iter(open_recording(sequence))).points, POINTS)


@pytest.mark.parametrize("name", ["{time:.6f}.pcd", "{nanoseconds}.PLY", "scan_{number}.pcd"])
def test_clouds_with_tum_poses(tmp_path, name):
    times = [0.25, 0.5, 0.625]
    for number, time in enumerate(times, 8):
        path = (
            tmp_path
            / "clouds"
            / name.format(time=EPOCH + time, nanoseconds=int((EPOCH + time) * 1e9), number=number)
        )
        saved(path, samples.pcd(POINTS * number) if "pcd" in name else samples.ply(POINTS * number, []))
    saved(tmp_path / "map.pcd", samples.pcd())
    tracked = times if "number" in name else np.arange(0, 1, 0.2)
    saved(tmp_path / "slam_traj.txt", lines([EPOCH + t, *placement(pose_at(t))] for t in tracked))
    assert_poses(open_recording(tmp_path), times)
    assert [scan.points[0, 0] for scan in open_recording(tmp_path)] == [8, 9, 10]


def test_clouds_whose_poses_are_missing_or_do_not_match(tmp_path):
    for i in range(2):
        saved(tmp_path / f"{i}.pcd", samples.pcd(POINTS))
    with pytest.raises(InputError, match="no pose file"):
        open_recording(tmp_path)
    assert [len(scan.points) for scan in open_recording(tmp_path, stationary=True, max_range=2)] == [1, 1]
    saved(tmp_path / "mine", lines([t, *placement(pose_at(t))] for t in (0, 0.5, 1)))
    with pytest.raises(InputError, match="3 poses for 2 frames"):
        open_recording(tmp_path, poses="mine")
    saved(tmp_path / "times.txt", "0.1\n0.7\n")
    assert_poses(open_recording(tmp_path, poses="mine"), [0.1, 0.7])
    saved(tmp_path / "1.pcd", samples.pcd(POINTS * 1000))
    with pytest.raises(InputError, match=r"1\.pcd: most readings are over 500 m"):
        list(open_recording(tmp_path, poses="mine"))
