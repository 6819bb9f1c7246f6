"""A flight goes out as files, and what comes back is scored as the simulated run was."""

import json

import numpy as np
import pytest
import trimesh
from PIL import Image
from world_helpers import box, joined, sheet, write_obj

from simharness import InputError, bench, export, mappers, run
from simharness.formats.exports.flights import export_bag, export_folder
from simharness.formats.recording import open_recording
from simharness.metrics.survey_cloud import SurveyCloud
from simharness.results import read_run
from simharness.tasks import map_score, mapping
from simharness.tasks.ground_truth import SurveyedRecording

# Open to the sky, so that many rays meet nothing.
YARD = joined(
    sheet([-2, -2], [8, 6], 0.02),
    box([5.02, -1, 0.02], [5.32, 5, 2.52]),
    box([0.52, 4.02, 0.02], [4.02, 4.42, 2.02]),
    box([2.62, 0.22, 0.02], [3.12, 0.92, 1.82]),
)
BOUNDS = "env.bounds=[[0,0,0.3],[4.8,3.8,2.4]]"
SCORES = "f1 f1_5cm f1_2cm f1_at_threshold chamfer_m sdf_mae_m sdf_mae_near_m gradient_mae_rad".split()  # noqa: SIM905


@pytest.fixture(scope="module", autouse=True)
def fewer_points_and_no_start_ball():
    """A simulated vehicle knows the space around its start to be free, which no frame shows."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mapping, "START_BALL_M", 0.0)
        patch.setattr(map_score, "SDF_POINTS", 10_000)
        patch.setattr(map_score, "FINE_POINTS", 10_000)
        yield


def ran(folder, *overrides):
    settings = "task=map", "task.threshold_m=0.2", "figures=false", f"hydra.run.dir={folder}"
    assert run.main([*settings, *overrides]) == 0
    done = read_run(folder)
    assert done.status == "success", done.message
    return done


def flown(folder, yard, *overrides):
    place = "env=file", f"env.path={yard}", BOUNDS, "env.start=[1,2,1.2]", "env.goal=[4,2,1.2]"
    sensor = "sensor.width=96", "sensor.height=64", "sensor.rate_hz=5", "task.survey_s=4"
    return ran(folder, *place, *sensor, *overrides)


def scored(folder, frames, truth, *overrides):
    source = "env=recording", f"env.path={frames}", f"env.truth={truth}", "task.holdout_every=0"
    return ran(folder, *source, *overrides).metrics


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    return write_obj(tmp_path_factory.mktemp("yard") / "yard.obj", YARD)


@pytest.fixture(scope="module")
def camera(yard):
    return flown(yard.parent / "camera", yard, "mapper=octomap", "record=true")


@pytest.fixture(scope="module")
def lidar(yard):
    return flown(yard.parent / "lidar", yard, "mapper=nearest", "record=true", "sensor=lidar")


def exported(flight, path, *flags):
    assert export.main([str(flight.folder), str(path), *flags]) == 0
    return path


@pytest.mark.parametrize(
    ("sensor", "output", "error"),
    [
        ("camera", "a.bag", 1e-6),
        ("camera", "a.mcap", 1e-6),
        ("camera", "a.bag --points", 1e-5),
        ("camera", "a --layout replica", 2e-4),
        ("camera", "a --layout tum", 2e-4),
        ("camera", "a --layout kitti", 1e-5),
        ("lidar", "a.bag", 1e-5),
        ("lidar", "a.mcap", 1e-5),
        ("lidar", "a --layout kitti", 1e-5),
    ],
)
def test_an_exported_flight_reads_back_to_the_same_rays(request, tmp_path, sensor, output, error):
    flight, (name, *flags) = request.getfixturevalue(sensor), output.split()
    theirs = open_recording(exported(flight, tmp_path / name, *flags))
    for ours, back in zip(open_recording(flight.folder / "recording"), theirs, strict=True):
        assert len(ours.points) and len(ours.misses)
        for part in ("origin", "world_points", "world_misses"):
            np.testing.assert_allclose(getattr(back, part), getattr(ours, part), atol=error, rtol=0)
    assert not list(tmp_path.glob(".*"))


def test_the_layouts_are_what_the_data_sets_own_readers_expect(camera, tmp_path):
    """Read as those do, with none of our code."""
    scans = list(open_recording(camera.folder / "recording"))
    replica, tum, kitti = (exported(camera, tmp_path / n, "--layout", n) for n in ("replica", "tum", "kitti"))
    depth = np.nan_to_num(scans[3].depth, posinf=0, neginf=0)
    assert np.allclose(np.asarray(Image.open(replica / "results/depth000003.png")) / 6553.5, depth, atol=1e-4)
    assert np.array_equal(np.loadtxt(replica / "traj.txt", delimiter=" ")[3].reshape(4, 4), scans[3].pose)
    assert len(list(replica.glob("results/*.jpg"))) == len(scans)
    depths, colours = (
        np.loadtxt(tum / f"{kind}.txt", str, delimiter=" ", skiprows=1) for kind in ("depth", "rgb")
    )
    assert np.allclose(np.asarray(Image.open(tum / depths[3, 1])) / 5000, depth, atol=1.1e-4)
    assert Image.open(tum / colours[3, 1]).size == (96, 64)
    assert np.allclose(np.diff(np.loadtxt(tum / "groundtruth.txt", skiprows=1)[:, 0]), 0.2)
    points = np.fromfile(kitti / "velodyne/000003.bin", np.float32).reshape(-1, 4)[:, :3]
    pose = np.loadtxt(kitti / "poses.txt", delimiter=" ")[3].reshape(3, 4)
    assert np.allclose(points @ pose[:, :3].T + pose[:, 3], scans[3].world_points, atol=1e-5)
    assert pose[2, 2] > 0.9  # Z is up


def test_depth_past_a_layout_s_reach_is_stored_coarser(camera, tmp_path):
    scan = next(iter(open_recording(camera.folder / "recording")))
    far = type(scan).from_depth(scan.depth * 4, scan.intrinsics, scan.pose, 32)
    assert "1000 per metre" in export_folder(tmp_path / "far", [far], 5, "replica")[0]
    assert np.allclose(next(iter(open_recording(tmp_path / "far"))).points, far.points, atol=1e-3)


def test_misses_obey_the_range_and_are_not_given_to_another_flight(camera, tmp_path):
    bag = exported(camera, tmp_path / "a.bag")
    assert all((scan.misses[:, 2] == 3).all() for scan in open_recording(bag, max_range=3, stride=4))
    export_bag(tmp_path / "b.bag", open_recording(bag, stride=2), 5)
    (tmp_path / "b.bag").replace(bag)
    with pytest.raises(InputError, match=r"misses\.npz: it belongs to 20 frames"):
        open_recording(bag)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("{lidar} {out}/a --layout tum", "use --layout kitti"),
        ("{lidar} {out}/a", "--layout"),
        ("{lidar} {out}/a.bag --layout kitti", "applies to a folder"),
        ("{lidar} {out}/a.ply --points", "applies to a bag"),
        ("{lidar} {out}/a.bag {lidar} --layout kitti", "exists already"),
    ],
)
def test_a_bad_export_gets_one_message_and_writes_nothing(lidar, tmp_path, capsys, arguments, cause):
    capsys.readouterr()
    assert export.main([word.format(lidar=lidar.folder, out=tmp_path) for word in arguments.split()]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message and not list(tmp_path.iterdir())


def survey(path, count, keep=lambda points: slice(None)):
    points = trimesh.sample.sample_surface(trimesh.Trimesh(*YARD), count, seed=0)[0]
    trimesh.PointCloud(points[keep(points)]).export(path)
    return path


def test_an_exported_flight_scores_as_the_simulated_run_did(camera, yard, tmp_path):
    frames = exported(camera, tmp_path / "frames", "--layout", "replica")
    for truth, tolerance in ((yard, 0.003), (survey(tmp_path / "survey.ply", 200_000), 0.015)):
        scores = scored(tmp_path / truth.stem, frames, truth, BOUNDS, "mapper=octomap")
        assert {name for name in camera.metrics if name.startswith("map/")} <= scores.keys()
        for name in (f"map/{name}" for name in SCORES):
            assert scores[name] == pytest.approx(camera.metrics[name], abs=tolerance, rel=0.02), name


def test_a_mesh_is_scored_where_it_lies_and_at_the_threshold_asked(camera, yard, tmp_path, capsys):
    raised = write_obj(tmp_path / "raised.obj", (YARD[0] + 0.13, YARD[1]))
    exact = flown(tmp_path / "a", yard, "mapper=mesh", f"mapper.path={yard}", "task.threshold_m=0.05").metrics
    assert exact["map/f1_at_threshold"] == exact["map/f1_5cm"] > 0.99 and exact["map/sdf_mae_m"] < 1e-9
    assert not exact.keys() & {"map/update_hz", "map/memory_mb"}
    off = scored(tmp_path / "b", camera.folder / "recording", yard, "mapper=mesh", f"mapper.path={raised}")
    assert off["map/f1"] < 0.3 and off["map/f1_at_threshold"] > 0.9
    assert export.main([str(tmp_path / "a"), str(tmp_path / "a.bag")]) == 2
    assert "record=true" in capsys.readouterr().err
    with pytest.raises(InputError, match="no triangles"):
        mappers.create("mesh", path=survey(tmp_path / "cloud.ply", 100))


def test_files_in_millimetres_are_read_once_the_key_in_the_message_is_set(camera, tmp_path):
    large = write_obj(tmp_path / "mm.obj", (YARD[0] * 1000, YARD[1]))
    with pytest.raises(InputError, match=r"mapper\.units=mm"):
        mappers.create("mesh", path=large)
    keys = "env.units=mm", "env.stride=5", "mapper=mesh", f"mapper.path={large}", "mapper.units=mm"
    assert scored(tmp_path / "run", camera.folder / "recording", large, *keys)["map/sdf_mae_m"] < 1e-9


def test_a_sparse_survey_gives_no_fine_scores(camera, tmp_path):
    truth = survey(tmp_path / "survey.ply", 25_000)
    scores = scored(tmp_path / "run", camera.folder / "recording", truth, "mapper=nearest")
    assert scores["map/f1_5cm"] > 0.95 and "map/f1_2cm" not in scores


def test_a_survey_s_spacing_is_no_error():
    rng = np.random.default_rng(0)
    cloud, above = (
        SurveyCloud(rng.uniform(0, [10, 10, 0], (10_000, 3))),
        rng.uniform([1, 1, 0], [9, 9, 0.1], (999, 3)),
    )
    assert np.abs(cloud.distance(above) - above[:, 2]).mean() < 0.002
    assert cloud.spacing == pytest.approx(0.1, rel=0.1)


MOVED = {
    "sideways": lambda points: points + np.array([0.4, 0, 0]),
    "slightly": lambda points: points + np.array([0, 0.08, 0]),
    "raised": lambda points: points + np.array([0, 0, 0.08]),
    "elsewhere": lambda points: points + 100,
    "turned": lambda points: points @ trimesh.transformations.rotation_matrix(0.1, [0, 0, 1])[:3, :3],
    "Y up": lambda points: points[:, [0, 2, 1]],
    "centimetres": lambda points: points * 100,
}


@pytest.mark.parametrize("move", MOVED.values(), ids=MOVED)
def test_a_truth_that_does_not_line_up_is_refused(camera, tmp_path, move):
    truth = write_obj(tmp_path / "truth.obj", (move(YARD[0]), YARD[1]))
    with pytest.raises(InputError, match=r"truth\.obj: this truth does not line up"):
        SurveyedRecording(open_recording(camera.folder / "recording", check=False), truth)


def test_noise_and_a_partial_survey_are_no_misalignment(yard, tmp_path):
    noisy = flown(
        tmp_path / "noisy", yard, "mapper=mesh", f"mapper.path={yard}", "sensor=depth_noisy", "record=true"
    )
    truth = survey(tmp_path / "part.ply", 100_000, lambda points: points[:, 0] > 2)
    scores = scored(tmp_path / "run", noisy.folder / "recording", truth, "mapper=mesh", f"mapper.path={yard}")
    assert scores["map/recall_5cm"] > 0.99  # the truth is not the noisy hits


@pytest.mark.slow
def test_the_dataset_suite_tabulates_a_recording(camera, yard, tmp_path, capsys):
    words = ["suite=dataset", f"env.path={camera.folder / 'recording'}", f"hydra.run.dir={tmp_path}"]
    assert bench.main(words) == 2 and "env.truth" in capsys.readouterr().err
    assert bench.main([*words, f"env.truth={yard}", BOUNDS, "mapper=octomap", "task.alignment=0"]) == 0
    (result,) = tmp_path.glob("runs/*/result.json")
    score = json.loads(result.read_text())["metrics"]["map/f1_at_threshold"]
    assert score == pytest.approx(camera.metrics["map/f1_at_threshold"], abs=0.002)
