import numba
import numpy as np
import pytest
from oren_scenes import CENTRE, INTRINSICS, RADIUS, error_of, free_points, mapped, orbit, true_distance
from scipy.spatial import KDTree

from simharness import InputError, Scan, load_map, mappers
from simharness.core import second_core
from simharness.mappers.oren import octree, surface
from simharness.mappers.oren.mapper import _warn_once
from simharness.mappers.oren.octree import to_arrays
from simharness.mappers.oren.seeded import seeds
from simharness.mappers.oren.surfels import largest_axis_across, smallest_axis


@pytest.fixture(scope="module")
def oren():
    return mapped(orbit())


def test_distances_and_gradients_match_the_closed_form(oren):
    assert error_of(oren) < 0.012
    points = free_points()
    from_ball = np.linalg.norm(points - CENTRE, axis=1)
    away = np.where(
        (from_ball - RADIUS < points[:, 2])[:, None], (points - CENTRE) / from_ball[:, None], [0, 0, 1]
    )
    assert np.median(np.linalg.norm(oren.gradient(points) - away, axis=1)) < 0.1


def test_it_is_negative_just_inside(oren):
    around = np.random.default_rng(0).normal(size=(200, 3)) * [1, 1, 0.3]
    inside = CENTRE + (RADIUS - 0.1) * around / np.linalg.norm(around, axis=1)[:, None]
    assert np.median(oren.distance(inside)) == pytest.approx(-0.1, abs=0.02)


def test_the_mesh_lies_on_the_surface(oren):
    vertices, faces = oren.mesh()
    assert len(faces) > 2000
    assert np.percentile(np.abs(true_distance(vertices)), 95) < 0.02


def test_the_gradient_is_that_of_the_distance(oren):
    points, step = free_points(500), np.eye(3) * 1e-3
    differences = np.stack([oren.distance(points + h) - oren.distance(points - h) for h in step], 1) / 2e-3
    assert np.percentile(np.abs(differences - oren.gradient(points)).max(axis=1), 80) < 2e-3


def lattice_sites(mapper):
    """Every stored vertex and probe, in leaves, and its site."""
    tree, (groups, words, _) = mapper.surface.tree, mapper.model.seeds
    lattice, corners = (np.indices((side,) * 3).reshape(3, -1).T for side in (3, 2))
    todo = [(row[3], octree.ROOT_LEVEL, row[:3] * 128) for row in tree.roots if row[3] >= 0]
    for group, level, corner in todo:
        row = groups[group, seeds.ROW]
        yield corner + (lattice << level), words[row : row + 27]
        if level > 1:
            yield corner + (corners + 0.5) * 2**level, words[row + seeds.PROBES :][:8]
            below = enumerate(tree.children[group])
            todo += [(child, level - 1, corner + (corners[at] << level)) for at, child in below if child >= 0]


def test_incremental_seeds_are_the_nearest_surfels():
    """After surface has come, moved and gone. A surfel that moves a little keeps its vertices."""
    mapper = mapped([*orbit(12, noise=0.002), *orbit(12, ball=False), *orbit(12, offset=(1, 0, 0))])
    surfels, (points, sites) = (
        mapper.surface.tree.surfels,
        map(np.concatenate, zip(*lattice_sites(mapper), strict=True)),
    )
    centres, alive = np.column_stack([surfels[axis] for axis in "xyz"]), surfels["flags"] & octree.ALIVE == 1
    assert alive[sites].all()
    excess = np.linalg.norm(points - centres[sites], axis=1) - KDTree(centres[alive]).query(points)[0]
    assert np.median(excess) < 1e-4 and np.percentile(excess, 99) < 0.2 and excess.max() < 1  # leaves


def test_a_map_that_loses_all_its_surface_recovers():
    mapper = mapped([Scan.from_points([[0.3, 0.2, 1.3]], np.eye(4))])
    for scan in orbit(6, ball=False, reach=5.0):
        mapper.integrate(Scan.from_depth(np.full_like(scan.depth, np.inf), INTRINSICS, scan.pose, 5.0))
    assert mapper.distance(CENTRE)[0] > 10
    for scan in orbit(18):
        mapper.integrate(scan)
    assert error_of(mapper) < 0.015


def test_a_leaf_keeps_the_covariance_of_all_its_points():
    rng, mapper = np.random.default_rng(0), mapped([Scan.from_points([[9, 9, 9]], np.eye(4))], carve=False)
    leaves = rng.uniform(0, 1, (60, 3)) * [0.9, 0.5, 0.2] @ [[1, 0.4, 0], [0, 1, 0.8], [0.3, 0, 1]]
    leaves = leaves[np.argsort(leaves[:, 0])] + 70
    for part in np.split(leaves, [5, 45]):
        mapper.integrate(Scan.from_points(mapper.surface.anchor + 0.1 * part, np.eye(4)))
    kept = [mapper.surface.tree.evidence[1][name] * octree.SPREAD_UNIT for name in octree.SPREAD]
    assert np.allclose(kept, np.cov(leaves.T, bias=True)[np.triu_indices(3)], atol=5e-5)


def test_principal_axes_are_numpy_s():
    thinnest = numba.njit(lambda entries: smallest_axis(entries))
    widest = numba.njit(lambda entries, x, y, z: largest_axis_across(entries, x, y, z))
    for factor in np.random.default_rng(0).normal(size=(50, 3, 3)):
        matrix = factor @ factor.T
        entries, (values, vectors) = tuple(matrix[np.triu_indices(3)]), np.linalg.eigh(matrix)
        least, middle, *thin = thinnest(entries)
        most, also_middle, *long = widest(entries, *thin)
        assert np.allclose([least, middle, also_middle, most], values[[0, 1, 1, 2]])
        assert np.allclose(np.abs([thin @ vectors[:, 0], long @ vectors[:, 2]]), 1)


def test_a_second_core_changes_nothing(monkeypatch):
    rng, scans = np.random.default_rng(0), []
    for radius in (14, 15, 15, 15, 16):  # shells across many roots, each of which carves the last
        rays = rng.normal(size=(40_000, 3))
        scans.append(Scan.from_points(radius * rays / np.linalg.norm(rays, axis=1)[:, None], np.eye(4)))
    stored = []
    for is_free in (False, True):
        monkeypatch.setattr(second_core, "is_free", is_free)
        mapper = mapped(scans)
        stored.append(to_arrays(mapper.surface.tree) | mapper.model.to_arrays())
    assert np.sum(mapper.distance(scans[0].points) > 0.5) > 5000
    for name, array in stored[0].items():
        assert array.tobytes() == stored[1][name].tobytes(), name


def test_training_options_are_said_to_be_idle(caplog):
    mappers.create("oren", rays=77)
    assert "mapper.rays: no effect" in caplog.text
    mappers.create("oren_paper", seeded=True)
    assert "mapper.learning_rate, mapper.first_frame_steps" in caplog.text


@pytest.mark.parametrize(("name", "options"), [("oren", {"seeded": False}), ("oren_paper", {"rays": 64})])
def test_retired_options_are_accepted_with_a_warning_and_change_nothing(name, options, caplog):
    _warn_once.cache_clear()
    usual = mapped(orbit(2), name, **options)
    assert "no effect" not in caplog.text
    retired = {
        key: not getattr(usual.config, key) for key in ("guides", "overlap", "exact_gradient", "dense_adam")
    }
    changed = mapped(orbit(2), name, **options, **retired, fade_distance=0.7)
    assert np.array_equal(changed.distance(free_points()), usual.distance(free_points()))
    assert "mapper.guides, mapper.fade_distance, mapper.overlap" in caplog.text


@pytest.mark.parametrize(("step", "options"), [("carve", {}), ("Change", {}), ("Change", {"seeded": False})])
def test_a_frame_that_is_interrupted_leaves_a_map_that_answers_and_saves(
    step, options, monkeypatch, tmp_path
):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    scans = list(orbit(6))
    mapper = mapped(scans[:1], **options)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(surface, step, interrupt)
        mapper.integrate(scans[3])
    mapper.save(tmp_path / "map.npz")
    assert np.median(np.abs(load_map(tmp_path).distance(scans[3].world_points))) < 0.005


def test_an_octant_whose_centre_is_hidden_is_still_split_beside_a_surface():
    """Scattered points show the sensor only their own directions, and so few octants' centres."""
    rng = np.random.default_rng(0)
    hits = rng.uniform(-6, 6, (1000, 3))
    mapper = mapped([Scan.from_points(hits, np.eye(4))])
    points = np.repeat(hits, 30, axis=0) + rng.normal(0, 0.5, (30_000, 3))
    true = KDTree(hits).query(points)[0]
    assert (mapper.distance(points) - true)[true < 1].max() < 0.15


def test_no_gradient_spans_a_jump():
    mapper, points = mapped(orbit(6, noise=0.004)), np.random.default_rng(0).uniform(-1.5, 1.5, (100_000, 3))
    lengths = np.linalg.norm(mapper.gradient(points), axis=1)
    assert lengths.max() < 6 and np.mean(lengths > 2) < 0.01


def test_an_obstacle_that_is_taken_away_leaves_the_map():
    mapper = mapped([*orbit(), *orbit(ball=False), *orbit(ball=False)])
    points = CENTRE + np.random.default_rng(0).uniform(-0.5, 0.5, (300, 3))
    assert np.abs(mapper.distance(points) - points[:, 2]).max() < 0.08


def test_noise_is_averaged_and_an_outlier_does_not_last():
    scans = list(orbit(noise=0.002))
    outlier = np.array([[1.3, 0.4, 1.4]])
    mapper = mapped([Scan.from_points(outlier, np.eye(4))])
    assert mapper.distance(outlier)[0] < 0.1
    for scan in scans:
        mapper.integrate(scan)
    assert mapper.distance(outlier)[0] == pytest.approx(true_distance(outlier)[0], abs=0.05)
    assert error_of(mapper) < 0.02


def test_it_grows_in_any_direction_at_any_coordinates():
    here, there = np.array([500_000, 4_100_000, 80]), np.array([499_300, 4_100_900, -20])
    mapper = mapped([*orbit(18, offset=here), *orbit(18, offset=there)])
    assert max(error_of(mapper, here), error_of(mapper, there)) < 0.015
    between = (here + there) / 2
    assert mapper.distance(between)[0] == pytest.approx(np.linalg.norm(here - between), abs=6)


def test_more_frames_of_the_same_place_barely_grow_the_tree():
    mapper = mapped(orbit())
    before = mapper.surface.tree.counts.copy()
    for scan in [*orbit(), *orbit()]:
        mapper.integrate(scan)
    assert (mapper.surface.tree.counts <= 1.05 * before).all()


def test_empty_input_is_harmless():
    mapper = mapped([Scan.from_depth(np.full((120, 160), np.nan), INTRINSICS, np.eye(4))])
    assert mapper.distance([[0, 0, 1]])[0] > 10
    assert mapper.distance(np.empty((0, 3))).shape == (0,)
    assert len(mapper.mesh()[1]) == 0


@pytest.mark.parametrize(
    "option",
    [
        {"decoder": "no.npz"},
        {"decoder": ""},
        {"resolution": -1},
        {"rays": 0},
        {"residual": "yes"},
        {"resolutoin": 0.1},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        mappers.create("oren", **option)
