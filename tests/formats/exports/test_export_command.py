import shutil

import numpy as np
import pytest
import trimesh
from rosbags.rosbag1 import Reader
from scipy.interpolate import PPoly
from scipy.spatial import KDTree
from world_helpers import box, joined, write_obj

from simharness import Scan, export, load_map, run
from simharness.formats.exports.advice import Extent, advice
from simharness.formats.geometry.bt import read_cells
from simharness.formats.recording import open_recording
from simharness.results import read_run
from simharness.trajectory import Trajectory
from simharness.trajectory.piecewise import with_knots
from simharness.worlds import load_world

ROUTE = ["env.start=[1,1.5,1.2]", "env.goal=[5,1.5,1.2]"]


def ran(folder, *overrides):
    assert run.main([*overrides, "figures=false", f"hydra.run.dir={folder}"]) == 0
    return folder


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    mesh = joined(box([0.02, 0.02, 0.02], [6.02, 3.02, 2.42]), box([2.82, 0.02, 0.02], [3.22, 1.62, 2.42]))
    return write_obj(tmp_path_factory.mktemp("export") / "room.obj", mesh)


@pytest.fixture(scope="module")
def flown(room):
    options = "mapper=octomap", "record=true", "sensor.width=80", "sensor.height=60", "sensor.rate_hz=10"
    return ran(room.parent / "flown", "env=file", f"env.path={room}", *ROUTE, *options)


def exported(folder, *outputs):
    assert export.main([str(folder), *map(str, outputs)]) == 0
    return outputs


def test_the_mesh_lies_on_the_true_walls(room, flown, tmp_path):
    for path in exported(flown, tmp_path / "map.PLY", tmp_path / "new folder/map.stl"):
        mesh = trimesh.load_mesh(path)
        assert mesh.area > 100 and load_world(room).distance(mesh.vertices).max() < 0.15


def test_the_library_reads_a_grids_own_cells(flown, tmp_path):
    tree, grid = pytest.importorskip("octomap").OcTree(1.0), load_map(flown)
    assert tree.readBinary(str(*exported(flown, tmp_path / "map.bt")).encode())
    assert (tree.getLabels(grid.occupied_centres()) == 1).all()
    assert (tree.getLabels(grid.free_centres()) == 0).all()
    assert len(read_cells(tmp_path / "map.bt")[0]) == len(grid.occupied_centres())


def test_poses_and_polynomials_describe_the_reference_flown(flown, tmp_path):
    poses, pieces = exported(flown, tmp_path / "poses.tum", tmp_path / "pieces.csv")
    poses, pieces = np.loadtxt(poses), np.loadtxt(pieces, delimiter=",", skiprows=1, ndmin=2)
    reference = Trajectory(pieces[:, 1:].reshape(-1, 3, 8).transpose(0, 2, 1), pieces[:, 0])
    np.testing.assert_allclose(reference(poses[:, 0]), poses[:, 1:4], atol=1e-6)
    np.testing.assert_allclose(poses[[0, -1], 1:4], [[1, 1.5, 1.2], [5, 1.5, 1.2]], atol=1e-6)


def test_crazyswarm_gets_33_columns_with_the_yaw_flown(flown, tmp_path):
    (plain,) = exported(flown, tmp_path / "plain.csv")
    exported(flown, tmp_path / "swarm.csv", "--layout=crazyswarm")
    rows = np.loadtxt(tmp_path / "swarm.csv", delimiter=",", skiprows=1, usecols=range(33), ndmin=2)
    np.testing.assert_array_equal(rows[:, :25], np.loadtxt(plain, delimiter=",", skiprows=1, ndmin=2))
    yaw = PPoly(rows[:, :24:-1].T.astype(np.float32), np.append(0, np.cumsum(rows[:, 0])))
    logged = read_run(flown)
    assert np.ptp(logged.details["yaw"]) > 0.5
    np.testing.assert_allclose(yaw(logged.flight[:, 0]), logged.details["yaw"], atol=0.02)


@pytest.fixture(scope="module")
def replayed(flown):
    options = "task=map", "task.holdout_every=0", "mapper=octomap"
    return ran(flown.parent / "replayed", "env=recording", f"env.path={flown / 'recording'}", *options)


def test_a_recorded_flight_reads_back_to_the_same_map(flown, replayed):
    first, second = load_map(flown), load_map(replayed)
    np.testing.assert_array_equal(first.occupied_centres(), second.occupied_centres())
    np.testing.assert_array_equal(first.free_centres(), second.free_centres())


def test_another_map_gives_its_surface_and_the_seen_space(room, tmp_path):
    tree = pytest.importorskip("octomap").OcTree(1.0)
    options = "task=map", "task.survey_s=3", "mapper=truth", "sensor.width=80", "sensor.height=60"
    folder = ran(tmp_path / "run", "env=file", f"env.path={room}", *ROUTE, *options)
    assert export.main([str(folder), str(tmp_path / "map.bt"), "--resolution", "0.2"]) == 0
    assert tree.readBinary(str(tmp_path / "map.bt").encode()) and tree.getResolution() == 0.2
    in_view, behind_the_wall, on_it = [2.1, 1.5, 1.1], [4.1, 0.5, 1.1], [2.9, 0.5, 1.1]
    assert tree.getLabels(np.array([in_view, behind_the_wall, on_it])).tolist() == [0, -1, 1]
    cells = (read_cells(tmp_path / "map.bt")[0] + 0.5) * 0.2
    assert KDTree(cells).query(trimesh.load_mesh(room).sample(500))[0].max() < 0.2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("{flown}/missing {out}/a.ply", "no such folder"),
        ("{flown} {out}/a.ply {out}/a.fbx", "extension must be one of"),
        ("{flown} {flown}/flight.csv", "the run's own files"),
        ("{flown} {out}/a.ply --resolution 0.001", "--resolution"),
        ("{replayed} {out}/a.tum", "no trajectory"),
        ("{replayed} {out}/a.csv", "no trajectory"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(flown, replayed, tmp_path, capsys, arguments, cause):
    words = [word.format(flown=flown, replayed=replayed, out=tmp_path) for word in arguments.split()]
    assert export.main(words) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message and not list(tmp_path.iterdir())


def test_the_unseen_surface_is_a_cloud_on_the_true_walls(room, flown, replayed, tmp_path, capsys):
    exported(flown, tmp_path / "unseen.ply", "--layer=unseen")
    points = trimesh.load(tmp_path / "unseen.ply").vertices
    assert len(points) == len(read_run(flown).details["unseen"]) > 10
    assert load_world(room).distance(points).max() < 1e-4
    for folder, name, cause in ((flown, "unseen.obj", "as .ply"), (replayed, "none.ply", "simulated world")):
        assert export.main([str(folder), str(tmp_path / name), "--layer=unseen"]) == 2
        assert cause in capsys.readouterr().err and not (tmp_path / name).exists()


@pytest.fixture(scope="module")
def navigated(room):
    """Without six of its frames, as if they had been dropped."""
    options = "task=navigate", "mapper=octomap", "record=true", "sensor.width=80", "sensor.height=60"
    folder = ran(room.parent / "navigated", "env=file", f"env.path={room}", *ROUTE, *options)
    frames = sorted((folder / "recording/frames").iterdir())
    for kept, name in zip(frames[:9] + frames[15:], frames, strict=False):
        kept.replace(name)
    (folder / "recording/recording.json").write_text(f'{{"format": 1, "frames": {len(frames) - 6}}}')
    return folder


def test_every_export_is_on_one_clock_and_dropped_frames_stay_gaps(navigated, tmp_path):
    exported(navigated, tmp_path / "poses.tum", tmp_path / "a.bag", tmp_path / "tum", "--layout=tum")
    exported(navigated, tmp_path / "kitti", "--layout=kitti")
    poses, frames = np.loadtxt(tmp_path / "poses.tum"), np.loadtxt(tmp_path / "tum/groundtruth.txt")
    at_frames = np.column_stack([np.interp(frames[:, 0], poses[:, 0], axis) for axis in poses[:, 1:4].T])
    assert np.abs(at_frames - frames[:, 1:4]).max() < 0.02
    assert np.diff(frames[:, 0]).max() == pytest.approx(7 / 30, abs=1e-5)
    with Reader(tmp_path / "a.bag") as bag:
        stamps = [time / 1e9 for connection, time, _ in bag.messages() if connection.topic == "/tf"]
    assert stamps[0] > 0
    np.testing.assert_allclose(
        [stamps, np.loadtxt(tmp_path / "kitti/times.txt")], [frames[:, 0]] * 2, atol=1e-6
    )


def test_a_planned_flight_comes_after_its_surveys_frames(flown, tmp_path):
    exported(flown, tmp_path / "poses.tum", tmp_path / "kitti", "--layout=kitti")
    assert 0 < np.loadtxt(tmp_path / "poses.tum")[0, 0] - np.loadtxt(tmp_path / "kitti/times.txt")[-1] < 3


def test_orens_lidar_layout_reads_back_and_its_settings_hold_the_site(navigated, tmp_path, capsys):
    exported(navigated, tmp_path / "quad", "--layout=newer_college")
    scan, pose = trimesh.load(tmp_path / "quad/ply/0003.ply"), np.loadtxt(tmp_path / "quad/traj.txt")[3]
    recorded = list(open_recording(navigated / "recording"))[3]
    np.testing.assert_allclose(
        scan.apply_transform(pose.reshape(4, 4)).vertices, recorded.world_points, atol=1e-5
    )
    assert "tree_depth=8" in capsys.readouterr().out
    assert len(open_recording(tmp_path / "quad", check=False)) == len(open_recording(navigated / "recording"))


def test_the_settings_for_other_mappers_cover_a_large_site():
    extent, far = Extent(), np.eye(4)
    far[:3, 3] = -30, 12, 1
    list(extent.of(Scan.from_points([[0.5, 0, 0], [0, 9, -6]], pose) for pose in (np.eye(4), far)))
    h2_mapping, oren, _ = advice("replica", extent)
    assert "offset=31," in h2_mapping and "svo.init(1024," in h2_mapping  # from 0 to 53 m, in cells of 0.1 m
    assert "tree_depth=10 " in oren  # 31 m on either side of the origin
    assert all(
        words in advice("kitti", extent)[0] for words in ("correct=False", "min_range_m=0.45", "z_m=-7")
    )


def test_a_crazyflie_gets_31_pieces_within_the_stated_error(navigated, tmp_path, capsys):
    stored = read_run(navigated).details
    flight = Trajectory(stored["coefficients"], stored["durations"])
    flight = with_knots(flight, np.linspace(0, flight.duration, 60))
    folder = shutil.copytree(navigated, tmp_path / "run", ignore=shutil.ignore_patterns("recording"))
    pieces = {
        "coefficients": flight.coefficients[[0, *range(len(flight.durations))]],
        "durations": [0, *flight.durations],
    }
    np.savez(folder / "details.npz", **stored | pieces)
    rows = np.loadtxt(
        exported(folder, tmp_path / "a.csv", "--layout=crazyswarm")[0], delimiter=",", skiprows=1
    )
    assert len(rows) == 31 and rows[:, 0].min() > 0.01
    held = PPoly(
        rows[:, 1:25].reshape(-1, 3, 8).transpose(2, 0, 1)[::-1].astype(np.float32),
        np.append(0, np.cumsum(rows[:, 0])),
    )
    times, stated_mm = (
        np.linspace(0, flight.duration, 3000),
        float(capsys.readouterr().out.split("within ")[1].split()[0]),
    )
    assert np.linalg.norm(held(times) - flight(times), axis=1).max() <= (stated_mm + 0.05) / 1e3 < 0.01
    assert export.main([str(folder), str(tmp_path / "b.csv"), "--layout=crazyswarm", "--tolerance=1e-9"]) == 2
    assert "holds 31 pieces" in capsys.readouterr().err and not (tmp_path / "b.csv").exists()
