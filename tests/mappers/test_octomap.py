import copy
from pathlib import Path

import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from sim_scenes import box, camera_pose, clutter

from simharness import InputError, Scan, load_map, mappers
from simharness.mappers.cells.tree import CellTree
from simharness.mappers.octomap import log_odds, rays
from simharness.mappers.octomap.mapper import OccupancyGrid
from simharness.mappers.storage import write_map
from simharness.sim.config import SensorConfig
from simharness.sim.depth_camera import DepthCamera
from simharness.sim.noise import corrupt

UTM = np.array([512_345.6, 5_412_345.6, 300.8])


def saved(grid, folder):
    grid.save(folder / "map.npz")
    with np.load(folder / "map.npz") as arrays:
        return dict(arrays)


def scans_of(mesh, count, offset=(0, 0, 0), noise=0.0):
    config, rng = SensorConfig(width=80, height=60, max_range=6.0, noise=noise), np.random.default_rng(0)
    camera = DepthCamera(mesh.vertices + offset, mesh.faces, config)
    for i in range(count):
        pose = camera_pose(np.add([0.113 * i, 0.0137, 1.021], offset), 0.3 * np.sin(i), 0.1 * np.cos(i))
        yield Scan.from_depth(corrupt(camera.render(pose), config, rng), camera.intrinsics, pose, 6.0)


def built(scans, name="octomap", **options):
    mapper = mappers.create(name, **options)
    for scan in scans:
        mapper.integrate(scan)
    return mapper


def cells(centres, resolution=0.1):
    return set(map(tuple, np.floor(centres / resolution).astype(int).tolist()))


def agreement(a, b):
    return len(cells(a) & cells(b)) / len(cells(a) | cells(b))


def rays_from(origin, hits=(), misses=()):
    pose = trimesh.transformations.translation_matrix(origin)
    return Scan.from_points(np.reshape(hits, (-1, 3)) - origin, pose, np.reshape(misses, (-1, 3)) - origin)


@pytest.fixture(scope="module")
def scans():
    return list(scans_of(clutter(), 8, noise=0.002))


@pytest.mark.parametrize("max_range", [None, 4.0])
@pytest.mark.parametrize("room", [False, True])
def test_it_agrees_with_the_real_library(scans, max_range, room):
    tree = pytest.importorskip("octomap").OcTree(0.1)
    scans = scans_of(box([-1, -2, 0], [3, 2, 2.5]), 8) if room else scans  # its walls lie on cell boundaries
    scans = [rays_from(scan.origin, scan.world_points) for scan in scans]
    for scan in scans:
        tree.insertPointCloud(scan.world_points, scan.origin, maxrange=max_range or -1, discretize=True)
    grid, (occupied, free) = built(scans, max_range=max_range), tree.extractPointCloud()
    assert len(occupied) > 1000 and agreement(grid.occupied_centres(), occupied) > 0.99
    ours, origins = grid.free_centres(), np.array([scan.origin for scan in scans])
    if max_range:  # the library leaves the last cell of a shortened ray unknown, and we clear it
        ours, free = (c[cdist(c, origins).min(axis=1) < max_range - 0.2] for c in (ours, free))
    assert agreement(ours, free) > 0.95


def test_the_wrapped_library_builds_the_same_map_far_from_the_origin(tmp_path):
    pytest.importorskip("octomap")
    offset = UTM
    scans = list(scans_of(clutter(), 4, offset, noise=0.002))
    ours, theirs = built(scans), built(scans, "liboctomap")
    assert agreement(ours.occupied_centres(), theirs.occupied_centres()) > 0.995
    assert agreement(ours.free_centres(), theirs.free_centres()) > 0.995
    assert (theirs.tree.getLabels(theirs.free_centres()[::10] - theirs.anchor) == 0).all()
    points = np.random.default_rng(0).uniform(-8, 8, (500, 3)) + offset
    expected = cKDTree(theirs.tree.extractPointCloud()[0] + theirs.anchor).query(points)[0]
    np.testing.assert_allclose(theirs.distance(points), expected, atol=1e-3)
    theirs.save(tmp_path / "map.npz")
    np.testing.assert_array_equal(load_map(tmp_path / "map.npz").distance(points), theirs.distance(points))
    with pytest.raises(InputError, match="reaches only"):
        theirs.integrate(rays_from(offset + 5000, offset + 5001))


@pytest.mark.parametrize("tile_cells", [rays.BLOCK**3, rays.MAX_TILE_CELLS])
@pytest.mark.parametrize("seed", range(3))
def test_rays_clear_exactly_the_cells_that_they_cross(seed, tile_cells, monkeypatch):
    monkeypatch.setattr(rays, "MAX_TILE_CELLS", tile_cells)
    rng = np.random.default_rng(seed)
    origin, ends = rng.uniform(-9, 9, 3), rng.integers(-24, 24, (20, 3)) + 0.5
    grid, everywhere = (
        built([rays_from(origin, ends[:10], ends[10:])], resolution=1),
        np.indices((48,) * 3) - 24,
    )
    corners, crossed = everywhere.reshape(3, -1).T, set()
    for end in ends:
        shares = np.sort([(corners + side - origin) / (end - origin) for side in (0, 1)], axis=0)
        crossed |= cells(corners[shares[0].max(axis=1).clip(0) < shares[1].min(axis=1).clip(None, 1)], 1)
    assert cells(grid.occupied_centres(), 1) == cells(ends[:10], 1)
    assert (
        len(cells(grid.free_centres(), 1) ^ (crossed - cells(ends[:10], 1))) <= 2
    )  # a ray may graze an edge


@pytest.mark.parametrize("name", ["octomap", "liboctomap"])
@pytest.mark.parametrize(("hits", "misses_to_clear"), [(1, 3), (2, 5), (30, 9)])
def test_one_clamped_update_per_cell_per_scan(name, hits, misses_to_clear):
    if name == "liboctomap":
        pytest.importorskip("octomap")
    origin, point, beyond = (
        np.full(3, 0.05),
        [2.05, 0.05, 0.05],
        [[x, 0.05, 0.05] for x in (2.05, 3.05, 4.05)],
    )
    grid = built([rays_from(origin, [point] * 5, beyond)] * hits, name)
    for _ in range(misses_to_clear):
        assert grid.distance(point) == pytest.approx(0, abs=1e-9)
        grid.integrate(rays_from(origin, misses=beyond))
    assert grid.extent is None and grid.distance(point) == 1000


@pytest.mark.parametrize(
    "model", [(0.7, 0.4, 0.1192, 0.971), (0.999, 0.001, 0.001, 0.999), (0.6, 0.01, 0.45, 0.9)]
)
def test_log_odds_are_clamped_sums_to_the_ends_of_their_range(model, tmp_path):
    grid, origin = OccupancyGrid(1, *model), np.array([0.5, 0.5, 0.5])
    hit, miss, low, high = np.round(np.log(np.divide(model, np.subtract(1, model))) * log_odds.UNITS)
    expected = np.full(16, np.nan)
    for top in np.random.default_rng(0).integers(1, 14, 40):
        grid.integrate(rays_from(origin, [0.5, 0.5, 0.5 + top]))
        expected[: top + 1] = np.clip(np.nan_to_num(expected[: top + 1]) + ([miss] * top + [hit]), low, high)
        stored = saved(grid, tmp_path)["log_odds"]
        assert stored[0, 0, 0].tolist() == np.nan_to_num(expected, nan=-32768).tolist()
        assert cells(grid.occupied_centres(), 1) == {(0, 0, z) for z in np.flatnonzero(expected >= 0)}


def test_a_refused_scan_or_a_view_of_the_values_leaves_the_grid_whole(scans, monkeypatch):
    grid = built([rays_from(np.zeros(3), [1, 1, 1])])
    view, before = grid._log_odds.values, grid._log_odds.values.copy()
    with monkeypatch.context() as patch, pytest.raises(InputError, match="limit"):
        patch.setattr(log_odds, "MAX_BLOCKS", 10)
        grid.integrate(scans[0])
    grid.integrate(scans[7])
    assert cells(grid.free_centres()) == cells(
        built([rays_from(np.zeros(3), [1, 1, 1]), scans[7]]).free_centres()
    )
    np.testing.assert_array_equal(view, before)


@pytest.mark.parametrize(
    ("pixel", "clears"), [(np.inf, True), (-np.inf, False), (np.nan, False), (0.0, False)]
)
def test_only_no_hit_pixels_clear_space(pixel, clears):
    intrinsics = [[60, 0, 19.5], [0, 60, 19.5], [0, 0, 1]]
    wall, after = (Scan.from_depth(np.full((40, 40), z), intrinsics, np.eye(4), 4.0) for z in (2.05, pixel))
    grid = built([wall] + [after] * 3)
    assert (grid.distance([0, 0, 2.05]) > 0.5) == clears
    assert (grid.free_centres()[:, 2].max() > 3.9) == clears


@pytest.mark.parametrize("offset", [np.zeros(3), UTM])
def test_distances_stay_exact_as_obstacles_come_and_go(offset, tmp_path):
    grid, rng = OccupancyGrid(), np.random.default_rng(0)
    points = np.vstack([rng.uniform(-7, 7, (2000, 3)), rng.uniform(-300, 300, (200, 3))]) + offset
    floor, counts = box([-10, -10, -0.2], [10, 10, 0.02]), []
    for scan in [*scans_of(clutter(), 4, offset), *list(scans_of(floor, 4, offset)) * 4]:
        grid.integrate(scan)
        arrays = saved(grid, tmp_path)
        block, *within = np.nonzero(arrays["log_odds"] >= 0)
        occupied = (arrays["blocks"][block] * log_odds.BLOCK + np.transpose(within) + 0.5) * 0.1
        np.testing.assert_allclose(grid.distance(points), cKDTree(occupied).query(points)[0], atol=1e-6)
        np.testing.assert_allclose(
            grid.extent, [occupied.min(0) - 0.05, occupied.max(0) + 0.05], rtol=0, atol=1e-6
        )
        counts.append((occupied[:, 2] - offset[2] > 0.3).sum())
    assert counts[-1] < 0.3 * max(counts)


def test_the_cell_tree_is_a_set():
    rng, tree, expected = np.random.default_rng(0), CellTree(), set()
    for reach in (3, 3, 50, 10**9, 3):
        batch = np.unique(rng.integers(-reach, reach, (200, 3)), axis=0)
        tree.toggle(batch)
        expected ^= set(map(tuple, batch.tolist()))
        assert sorted(map(tuple, tree.cells().tolist())) == sorted(expected)


def test_gradient_is_the_slope_and_leads_to_a_centre(scans):
    grid, points = built(scans), np.random.default_rng(0).uniform(-5, 5, (500, 3))
    slopes = [
        (grid.distance(points + step) - grid.distance(points - step)) / 2e-7 for step in np.eye(3) * 1e-7
    ]
    np.testing.assert_allclose(grid.gradient(points), np.transpose(slopes), atol=1e-5)
    assert grid.distance(points - grid.distance(points)[:, None] * grid.gradient(points)).max() < 1e-9
    assert (grid.distance([[-1e300, 0, 0], [1e300, 1e30, 0], [1e9, 0, 0]]) == 1000).all()


def test_distance_to_a_wall_is_unbiased():
    intrinsics, errors = [[60, 0, 19.5], [0, 60, 19.5], [0, 0, 1]], []
    for z in 2.005 + np.arange(10) / 100:
        grid = built([Scan.from_depth(np.full((40, 40), z), intrinsics, np.eye(4))])
        errors.append(grid.distance([0.02, 0.03, 1]) - (z - 1))
    assert abs(np.mean(errors)) < 0.002 and np.abs(errors).max() < 0.05


def test_the_mesh_encloses_the_occupied_cells(scans):
    grid = built(scans)
    centres = grid.occupied_centres()
    assert trimesh.Trimesh(*grid.mesh()).volume == pytest.approx(len(centres) * 0.1**3)
    assert trimesh.Trimesh(*grid.mesh(0.3)).volume == pytest.approx(len(cells(centres, 0.3)) * 0.3**3)
    part = grid.mesh(bounds=[[3, -50, -50], [50, 50, 50]])
    assert trimesh.Trimesh(*part).volume == pytest.approx((centres[:, 0] > 3).sum() * 0.1**3)
    assert len(built([rays_from(np.zeros(3), [[2.05, 0.05, 0.05], [2.05, 0.15, 0.05]])]).mesh()[1]) == 20


@pytest.mark.parametrize("name", ["octomap", "liboctomap"])
def test_denoising_thins_a_noisy_wall_and_is_kept_in_the_file(name, tmp_path):
    if name == "liboctomap":
        pytest.importorskip("octomap")
    depth = np.random.default_rng(0).normal(6.05, 0.07, (60, 80))
    wall = Scan.from_depth(depth, [[200, 0, 39.5], [0, 200, 29.5], [0, 0, 1]], np.eye(4))
    built([], name, denoise=True).save(tmp_path / "map.npz")
    raw, smooth, loaded = (
        built([wall], name),
        built([wall], name, denoise=True),
        load_map(tmp_path / "map.npz"),
    )
    loaded.integrate(wall)
    astray = [(np.abs(grid.occupied_centres()[:, 2] - 6.05) > 0.06).sum() for grid in (raw, smooth)]
    assert astray[1] < 0.2 * astray[0]
    assert cells(loaded.occupied_centres()) == cells(smooth.occupied_centres())


def test_format_1_still_opens():
    """The file holds one ray, from (0.05, 0.05, 0.05) to a hit at (2.05, 0.05, 0.05)."""
    grid = load_map(Path(__file__).parent / "maps_format_1/octomap.npz")
    assert grid.distance([2.05, 0.35, 0.45]) == pytest.approx(0.5)
    assert cells(grid.free_centres()) == {(x, 0, 0) for x in range(20)}


def test_an_empty_map(tmp_path):
    built([rays_from(np.zeros(3))]).save(tmp_path / "map.npz")
    grid = load_map(tmp_path / "map.npz")
    assert grid.extent is None and grid.distance([0, 0, 0]) == 1000 and not grid.gradient([0, 0, 0]).any()
    assert grid.occupied_centres().shape == grid.free_centres().shape == grid.mesh()[0].shape == (0, 3)


def test_mapping_continues_after_loading_or_copying(scans, tmp_path):
    half, whole = built(scans[:4], hit=0.8), built(scans, hit=0.8)
    half.save(tmp_path / "map.npz")
    points = np.random.default_rng(0).integers(-50, 50, (500, 3)) / 10  # on corners, where nearest cells tie
    for grid in (load_map(tmp_path / "map.npz"), copy.deepcopy(half)):
        for scan in scans[4:]:
            grid.integrate(scan)
        np.testing.assert_array_equal(grid.free_centres(), whole.free_centres())
        np.testing.assert_array_equal(grid.distance(points), whole.distance(points))
        np.testing.assert_array_equal(grid.gradient(points), whole.gradient(points))


@pytest.mark.parametrize(
    "damage",
    [
        {"blocks": np.zeros((2, 3), np.int64)},
        {"blocks": np.array([[0, 0, 0], [-(2**63), 0, 0]])},
        {"log_odds": np.zeros((1, 16, 16, 16), np.int16)},
        {"resolution": -1},
        {"hit": "often"},
    ],
)
def test_damaged_files_are_refused(damage, tmp_path):
    settings = {
        "resolution": 0.1,
        "hit": 0.7,
        "miss": 0.4,
        "clamp_min": 0.1,
        "clamp_max": 0.9,
        "max_range": None,
    }
    settings["denoise"] = False
    arrays = {"blocks": np.eye(2, 3, dtype=np.int64), "log_odds": np.zeros((2, 16, 16, 16), np.int16)}
    write_map(tmp_path / "map.npz", "octomap", settings, arrays)
    assert len(load_map(tmp_path / "map.npz").occupied_centres()) == 2 * 16**3
    (arrays if damage.keys() <= arrays.keys() else settings).update(damage)
    write_map(tmp_path / "map.npz", "octomap", settings, arrays)
    with pytest.raises(InputError, match=next(iter(damage))):
        load_map(tmp_path / "map.npz")


def test_memory_follows_the_space_seen(scans, monkeypatch):
    once = built(scans).memory_bytes
    assert built(scans * 3).memory_bytes < 1.05 * once
    assert built([*scans, *scans_of(clutter(), 8, UTM)]).memory_bytes < 3 * once
    assert (
        built([rays_from(np.zeros(3), 490 * (np.indices((2, 2, 2)).reshape(3, -1).T * 2 - 1))]).memory_bytes
        < 1e8
    )
    monkeypatch.setattr(log_odds, "MAX_BLOCKS", 10)
    with pytest.raises(InputError, match="limit"):
        built(scans)


@pytest.mark.parametrize(
    "options", [{"resolution": 0}, {"resolution": 1e-6}, {"miss": 0.6}, {"max_range": -1}, {"denoise": "no"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        mappers.create("octomap", **options)
