import numpy as np
import pytest
import trimesh
from scipy.interpolate import PPoly
from scipy.spatial import KDTree
from world_helpers import box, joined, write_obj

from simharness import export, load_map, run
from simharness.formats.geometry.bt import read_cells
from simharness.results import read_run
from simharness.trajectory import Trajectory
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
