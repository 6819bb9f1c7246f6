import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from task_helpers import perform, room

from simharness import Field, InputError, Scan, check_mapper, load_map, mappers, planners
from simharness.core.camera import intrinsics_from_fov, pixel_rays
from simharness.mappers.storage import write_map
from simharness.mappers.tsdf import blocks

UTM = np.array([500_000.0, 4_000_000.0, 30.0])
CAMERA = intrinsics_from_fov(120, 90, 70)
BALL, RADIUS = np.array([0.33, -0.21, 0.17]), 0.8


def views(centre=BALL, count=16):
    """A ball from all round, 3 m away, by its closed form."""
    rays = pixel_rays(CAMERA, 90, 120)
    a, b = (rays**2).sum(axis=2), 3 * rays[..., 2]
    with np.errstate(invalid="ignore"):
        depth = np.nan_to_num((b - np.sqrt(b**2 - a * (9 - RADIUS**2))) / a, nan=np.inf)
    for turn in Rotation.random(count, 0).as_matrix():
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = turn, centre - 3 * turn[:, 2]
        yield Scan.from_depth(depth, CAMERA, pose, 4.5)


def fused(scans, name="tsdf", **options):
    if name == "open3d":
        pytest.importorskip("open3d", exc_type=ImportError)
    mapper = mappers.create(name, **options)
    for scan in scans:
        mapper.integrate(scan)
    return mapper


def around(centre, low, high, count=2000):
    rng = np.random.default_rng(0)
    directions, gaps = Rotation.random(count, 1).as_matrix()[:, 0], rng.uniform(low, high, count)
    return centre + directions * (RADIUS + gaps[:, None]), gaps, directions


@pytest.fixture(scope="module")
def ball():
    return fused(views())


@pytest.mark.parametrize(
    ("name", "centre"), [("tsdf", BALL), ("tsdf", UTM), ("open3d", BALL), ("open3d", UTM)]
)
def test_distances_to_a_ball_inside_near_and_past_the_esdf_s_reach(name, centre):
    mapper = fused(views(centre), name)
    for low, high, error in ((-0.08, 0.1, 0.02), (0.1, 1.4, 0.03), (1.6, 9, 0.04)):
        points, gaps, directions = around(centre, low, high)
        assert np.abs(mapper.distance(points) - gaps).mean() < error
        assert np.median((mapper.gradient(points) * directions).sum(axis=1)) > 0.96
    vertices, _ = mapper.mesh()
    assert len(vertices) > 500 and np.abs(np.linalg.norm(vertices - centre, axis=1) - RADIUS).mean() < 0.02


def test_the_gradient_is_that_of_the_distance(ball):
    points = around(BALL, -0.08, 3)[0]
    assert np.median(np.linalg.norm(ball.gradient(points) - Field.gradient(ball, points), axis=1)) < 1e-3


def test_a_voxel_holds_the_weighted_mean_of_its_distances_along_the_rays(tmp_path):
    pose = np.eye(4)
    pose[:3, 3] = 0.05
    mapper = fused(Scan.from_points([[reach, 0, 0]], pose) for reach in (1.02, 1.07))
    mapper.save(tmp_path / "map.npz")
    with np.load(tmp_path / "map.npz") as arrays:
        row = arrays["keys"].tolist().index([1, 0, 0])
        values = arrays["values"][row].reshape(8, 8, 8)[:5, 0, 0]
    distances = np.array([[10.2], [10.7]]) - np.arange(8, 13)
    weights = np.where(distances > 2, 0.3, np.clip(2 + distances, 0, 1)) / np.array([[1.02], [1.07]]) ** 2
    assert np.allclose(values, np.average(np.minimum(distances, 2), 0, weights), atol=1e-5)


def test_the_waves_keep_up_with_a_ball_that_moves():
    mapper = fused([*views(count=6), *views(BALL + 0.7, 10)], max_weight=0.02, esdf_voxels=10)
    sites, numbers = mapper._sites, np.arange(512, len(mapper._blocks) * 512)
    owners, centres = mapper._blocks.voxels.owners[numbers], mapper._blocks.cells(numbers) + 0.5
    nearest = KDTree(sites.seeds[sites.homes > 0]).query(centres, distance_upper_bound=12)[0]
    assert sites.homes[owners[owners > 0]].all() and owners[nearest < 9.7].all()
    excess = (np.linalg.norm(centres - sites.seeds[owners], axis=1) - nearest)[owners > 0]
    assert excess.mean() < 0.01 and excess.max() < 1
    assert mapper.distance(BALL - RADIUS / np.sqrt(3))[0] > 0.4  # where it was


def test_a_surface_is_felt_across_space_that_no_ray_crossed():
    poses = np.tile(np.eye(4), (2, 1, 1))
    poses[:, :3, 3] = [0.05, 0.75, 0.05], [-2.95, 1.65, 0.05]  # a whole block lies between the two rays
    mapper = fused(
        Scan.from_points([[reach, 0, 0]], pose) for reach, pose in zip((1.3, 3), poses, strict=True)
    )
    assert mapper.distance(poses[0, :3, 3])[0] == pytest.approx(0.9, abs=0.06)


def test_our_surface_is_the_one_that_open3d_extracts_from_its_own_voxels(ball):
    theirs = fused(views(), "open3d")
    vertices = theirs.grid.extract_point_cloud(0.5).point.positions.numpy() + theirs.anchor
    assert len(vertices) > 500 and np.median(np.abs(theirs.distance(vertices))) < 0.004
    assert np.median(np.abs(ball.distance(vertices))) < 0.015
    assert check_mapper("open3d") == []


def test_open3d_maps_clouds_in_every_direction():
    points = around(np.zeros(3), 1.2, 1.2, 20_000)[0]
    assert np.abs(fused([Scan.from_points(points, np.eye(4))], "open3d").distance(points)).mean() < 0.01


@pytest.mark.parametrize("name", ["tsdf", "open3d"])
def test_a_saved_map_answers_alike(name, tmp_path):
    mapper, points = fused(views(count=4), name), around(BALL, -0.1, 3)[0]
    mapper.save(tmp_path / "map.npz")
    opened = load_map(tmp_path)
    assert np.array_equal(opened.distance(points), mapper.distance(points))
    if name == "tsdf":
        for scan in views(BALL + 0.3, 3):
            opened.integrate(scan)
            mapper.integrate(scan)
        assert np.array_equal(opened.distance(points), mapper.distance(points))


@pytest.mark.parametrize("name", ["keys", "owners", "homes", "seeds", "boxes"])
def test_a_file_that_would_lead_compiled_code_astray_is_refused(ball, tmp_path, name):
    ball.save(tmp_path / "map.npz")
    arrays = {key: value for key, value in np.load(tmp_path / "map.npz").items() if value.ndim}
    arrays[name][1:3] = 100 if name == "boxes" else 2**30
    write_map(tmp_path / "map.npz", "tsdf", {}, arrays, compress=False)
    with pytest.raises(InputError, match="damaged"):
        load_map(tmp_path)


@pytest.mark.parametrize("name", ["bubblestar", "astar", "rrt"])
def test_planners_go_round_it(ball, name):
    plan = planners.create(name).plan(ball, BALL - [1.8, 0, 0], BALL + np.array([1.8, 0, 0]), 0.35)
    flown = np.linspace(plan.path[:-1], plan.path[1:], 50).reshape(-1, 3)
    assert plan.status == "success" and np.linalg.norm(flown - BALL, axis=1).min() > RADIUS + 0.3


def test_the_navigator_flies_on_it():
    outcome = perform(room(), "navigate", "tsdf", settings={"keep_map": False})
    assert outcome.status == "success" and outcome.metrics["flight/min_clearance_m"] > 0.3


def test_its_limits_are_stated(monkeypatch):
    with pytest.raises(InputError, match="truncation_voxels must be from"):
        mappers.create("tsdf", truncation_voxels=0.3)
    monkeypatch.setattr(blocks, "MAX_BLOCKS", 50)
    with pytest.raises(InputError, match=r"mapper\.resolution"):
        fused(views())
