import numpy as np
import pytest
import torch
from oren_scenes import CENTRE, INTRINSICS, RADIUS, free_points, orbit, true_distance
from scipy.spatial import KDTree

from simharness import InputError, Scan, mappers
from simharness.mappers.oren import decoders, losses, octree
from simharness.mappers.oren.config import Interpolation
from simharness.mappers.oren.transfer import gather, scatter


def mapped(scans, name="oren", **options):
    mapper = mappers.create(name, **options)
    for scan in scans:
        mapper.integrate(scan)
    return mapper


def error_of(mapper, offset=0):
    points = free_points()
    return np.abs(mapper.distance(points + offset) - true_distance(points)).mean()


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


def test_compiled_inference_equals_the_torch_model():
    mapper = mapped(orbit(6))
    rng = np.random.default_rng(0)
    mapper.weights[:] = rng.uniform(-0.5, 0.5, mapper.weights.shape)
    mapper.tree.values[:, 4:] = rng.integers(-4000, 4000, mapper.tree.values[:, 4:].shape)
    points = free_points()
    jets = torch.from_numpy(
        gather(mapper.tree, (points - mapper.anchor) / 0.1, mapper.config.interpolation)[0][..., 0]
    )
    correction = decoders.residual(decoders.parameters(mapper.weights, "cpu"), jets, 0.3).detach()
    assert correction.std() > 0.003
    assert np.allclose(mapper.distance(points), jets[:, 0] + correction, atol=1e-5)


def test_scatter_is_the_adjoint_of_gather():
    tree, rng = (mapper := mapped(orbit(3))).tree, np.random.default_rng(0)
    points = (free_points(200) - mapper.anchor) / 0.1
    slopes = rng.normal(size=(len(points), 6, 4)).astype(np.float32)
    settings = Interpolation(0.1, 0.5, False, False, 0.0)
    vertices, gradients = scatter(tree, points, slopes, settings)
    before = gather(tree, points, settings)[0]
    steps = rng.integers(-300, 300, tree.values.shape, np.int16)
    tree.values[:] += steps
    change = steps * np.array([0.1 * octree.DISTANCE_UNIT] + [octree.UNIT] * 6)
    moved = ((gather(tree, points, settings)[0] - before) * slopes).sum()
    assert moved == pytest.approx((gradients * change[vertices]).sum(), rel=1e-3)


def test_losses_vanish_on_a_true_distance_and_not_otherwise():
    target = torch.tensor([[0.0], [0.05], [-0.05], [1.0]])
    jets = torch.cat([target, torch.tensor([[0.0, 0, 1]]).expand(4, 3)], 1)[None, :, None]
    floor, confident = torch.full((2, 1), 0.03), torch.tensor([[0.0], [-5], [5], [-5]])

    def total(jets, occupancy=0.0):
        return losses.total(jets, confident, floor, target, occupancy, 1.0).item()

    assert total(jets) == 0
    assert total(jets * torch.tensor([1, 1, 1, 1.5])) == pytest.approx(0.5 * (10 + 3 + 10))
    assert total(jets + torch.tensor([0.01, 0, 0, 0])) == pytest.approx(10 + 200 / 2 * 0.01 + 1, rel=1e-4)
    assert total(jets, 1.0) == pytest.approx((np.log(2) + 3 * np.log1p(np.exp(-5))) / 4, rel=1e-4)
    assert losses.sign_consistency(confident, -target).item() == pytest.approx(1.1 / 4)


def test_incremental_seeds_are_the_nearest_surfels():
    """After surface has come, moved and gone. A surfel that moves a little keeps its vertices."""
    tree = mapped([*orbit(12, noise=0.002), *orbit(12, ball=False)]).tree
    centres = np.column_stack([tree.surfels[axis] for axis in "xyz"])
    alive = tree.surfels["flags"] & octree.ALIVE == 1
    points, vertices = [], []
    todo = [(row[3], octree.ROOT_LEVEL, row[:3] * 128) for row in tree.roots if row[3] >= 0]
    lattice = np.indices((3, 3, 3)).reshape(3, -1).T
    while todo:
        group, level, corner = todo.pop()
        points.append(corner + (lattice << level))
        vertices.append(tree.lattice[group, :27])
        for child, below in enumerate(tree.children[group] if level else []):
            if below >= 0:
                todo.append(
                    (below, level - 1, corner + (np.array([child >> 2, child >> 1 & 1, child & 1]) << level))
                )
    points, vertices = np.concatenate(points), np.concatenate(vertices)
    points, sites = points[vertices >= 0], tree.sites[vertices[vertices >= 0]]
    assert alive[sites].all()
    excess = np.linalg.norm(points - centres[sites], axis=1) - KDTree(centres[alive]).query(points)[0]
    assert np.median(excess) < 1e-4 and np.percentile(excess, 99) < 0.2 and excess.max() < 1  # leaves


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


def test_the_same_seed_gives_the_same_map():
    first, second = (mapped(orbit(6), seed=3).distance(free_points()) for _ in range(2))
    assert np.array_equal(first, second)


def test_more_frames_of_the_same_place_barely_grow_the_tree():
    mapper = mapped(orbit())
    before = mapper.tree.counts.copy()
    for scan in [*orbit(), *orbit()]:
        mapper.integrate(scan)
    assert (mapper.tree.counts <= 1.05 * before).all()


def test_the_published_recipe_learns_from_zero():
    early, late = (error_of(mapped(orbit(frames), "oren_paper", rays=512)) for frames in (1, 60))
    assert late < 0.6 * early


def test_empty_input_is_harmless():
    mapper = mapped([Scan.from_depth(np.full((120, 160), np.nan), INTRINSICS, np.eye(4))])
    assert mapper.distance([[0, 0, 1]])[0] > 10
    assert mapper.distance(np.empty((0, 3))).shape == (0,)
    assert len(mapper.mesh()[1]) == 0


@pytest.mark.parametrize(
    "option", [{"resolution": -1}, {"rays": 0}, {"residual": "yes"}, {"resolutoin": 0.1}]
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        mappers.create("oren", **option)
