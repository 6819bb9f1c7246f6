"""The model that is trained in flight: its kernels against torch and brute force, and what it learns."""

import numpy as np
import pytest
import torch
from oren_scenes import CENTRE, RADIUS, error_of, free_points, mapped, orbit, true_distance
from scipy.spatial import KDTree

from simharness import InputError, Scan, load_map, mappers
from simharness.core import second_core
from simharness.mappers.oren.online import reference
from simharness.mappers.oren.online.decoders import OCCUPANCY, RESIDUAL
from simharness.mappers.oren.online.key_frames import KeyFrames, frame_of
from simharness.mappers.oren.online.prior import FEATURES, value_table
from simharness.mappers.oren.online.sampling import BEHIND, FREE, IN_FRONT, MIN_DEPTH_M, SURFACE, draw_batch
from simharness.mappers.oren.online.seeding import split
from simharness.mappers.oren.online.training import CONFIDENT_LOG_ODDS, Adam, CompiledTrainer

SMALL = {"rays": 1024, "resolution": 0.2}
LOSSES = "reconstruction", "projection", "eikonal", "occupancy", "sign_consistency"
AROUND = np.random.default_rng(0).normal(size=(500, 3)) * [1, 1, 0.3]
AROUND /= np.linalg.norm(AROUND, axis=1, keepdims=True)
OFFSETS = np.tile([-0.12, 0.12], 250)
BESIDE = CENTRE + (RADIUS + OFFSETS[:, None]) * AROUND


def in_torch(mapper, points, values=None):
    """The torch model's prior and features at world points, and the points' places as a leaf of autograd."""
    found = reference.octants(mapper.model.shape, mapper.surface.in_leaves(points))
    corners, places, reaches = (torch.from_numpy(array[0]) for array in found)
    values = torch.from_numpy(mapper.model.vertices.values)
    return *reference.interpolate(values, corners, places.requires_grad_(), reaches), places, reaches


def log_odds_at(mapper, points):
    prior, features, _, _ = in_torch(mapper, points)
    return (
        reference.decode(torch.from_numpy(mapper.model.weights[OCCUPANCY]), 0 * prior, features)
        .detach()
        .numpy()
    )


def scrambled(**options):
    """A map whose random values take every branch of every loss."""
    mapper, rng = mapped(orbit(6), "oren_paper", **SMALL | options), np.random.default_rng(0)
    values, weights = mapper.model.vertices.values, mapper.model.weights
    values[:] = rng.normal(size=values.shape) * [0.1, 0.5, 0.5, 0.5, 4, 4, 4, 0]
    weights += rng.uniform(-0.4, 0.4, weights.shape).astype(np.float32) * (weights != 0)
    return mapper


def batch_of(mapper):
    return draw_batch(mapper.surface, mapper.model.key_frames.frames, np.random.default_rng(1))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "map.npz"
    mapped([*orbit(30, reach=3.5)] * 6, "oren_paper", **SMALL).save(path)
    return path


@pytest.mark.parametrize(
    "options", [{}, {"residual": False}, {"gradient_gain": 0.5, "occupancy_weight": 300, "sign_weight": 700}]
)
def test_the_kernels_derivatives_are_autograd_s(options):
    mapper = scrambled(**options)
    model, batch = mapper.model, batch_of(mapper)
    arrays = model.vertices.values, model.weights
    tables = [torch.from_numpy(array).requires_grad_() for array in arrays]
    wanted = torch.autograd.grad(reference.total_loss(mapper.config, model.shape, *tables, batch), tables)
    by_values, by_weights = map(
        sum, CompiledTrainer(mapper.config).differentiate(model.shape, *arrays, batch)
    )
    assert (np.abs(log_odds_at(mapper, free_points())) > CONFIDENT_LOG_ODDS).mean() > 0.1
    columns = zip(by_values.T, wanted[0].numpy().T, strict=True)
    for ours, theirs in (*columns, *zip(by_weights.reshape(2, -1), wanted[1].numpy(), strict=True)):
        assert np.linalg.norm(ours - theirs) <= 1e-3 * np.linalg.norm(theirs)


@pytest.mark.slow
def test_adam_is_torch_s_as_the_table_grows():
    rng, adam, table = np.random.default_rng(0), Adam(0.005), value_table(0)
    theirs = torch.zeros((9000, 8), requires_grad=True)
    optimizer = torch.optim.Adam([theirs], lr=0.005)
    for rows in (10, 10, 5000, 5000, 9000, 9000):
        adam.reserve(table := value_table(rows, table))
        for half in adam.halves:
            half[:] = rng.normal(size=half.shape) * (rng.random(half.shape) < 0.3)
        theirs.grad = torch.from_numpy(value_table(9000, sum(adam.halves)))
        adam.step(table), optimizer.step()
    assert np.allclose(table, theirs.detach(), atol=1e-7) and np.abs(table).max() > 0.01


@pytest.mark.slow
def test_training_in_torch_is_as_accurate():
    scans = [*orbit(30, reach=3.5)] * 2
    errors = [
        error_of(mapped(scans, "oren_paper", backend=backend, **SMALL)) for backend in ("auto", "torch")
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.05) and errors[0] != errors[1]


def test_distances_and_gradients_are_the_torch_model_s():
    mapper, points = scrambled(gradient_gain=0.5), free_points()
    prior, features, places, reaches = in_torch(mapper, points)
    correction = 0.1 * reference.decode(torch.from_numpy(mapper.model.weights[RESIDUAL]), prior, features)
    (prior + correction).sum().backward()
    assert correction.std() > 0.03
    assert np.allclose(mapper.distance(points), (prior + correction).detach(), atol=1e-5)
    assert np.allclose(mapper.gradient(points), places.grad / (reaches[:, None] / 0.5), atol=1e-3)


@pytest.mark.parametrize("gain", [1.0, 0.5])
def test_the_prior_follows_the_paper_s_equation(gain):
    """Vertices sampled from x²: a gain of a half is exact, and the paper's errs as much as a gain of 0."""
    mapper = mapped(orbit(6), "oren_paper", **SMALL, residual=False, gradient_gain=gain)
    vertices, points = mapper.model.vertices, free_points()
    x = mapper.surface.anchor[0] + 0.2 * vertices.places[:, 0]
    vertices.values[:, :4] = np.column_stack([x**2, 2 * x, 0 * x, 0 * x])
    _, _, places, reaches = in_torch(mapper, points)
    u, side = places[:, 0].detach().numpy(), reaches.numpy() / gain
    assert len(np.unique(side)) > 2
    assert np.allclose(
        mapper.distance(points), points[:, 0] ** 2 + (1 - 2 * gain) * u * (1 - u) * side**2, atol=1e-4
    )


@pytest.mark.parametrize("rays", [2, 9, 70, 3000])
def test_targets_are_the_distances_to_the_batch_s_own_surface(rays):
    mapper = mapped(orbit(6), "oren_paper", rays=rays, resolution=0.2)
    points, targets = batch_of(mapper)
    assert points.shape == (4, rays + rays % 2, 3)
    assert np.allclose(targets, 0.2 * KDTree(points[SURFACE]).query(points)[0], atol=1e-5)


def test_targets_from_the_map_know_surface_that_the_batch_missed():
    errors = {}
    for targets in ("batch", "map"):
        mapper = mapped(orbit(6), "oren_paper", rays=100, targets=targets)
        batch = batch_of(mapper)
        errors[targets] = batch.targets[FREE] - true_distance(
            mapper.surface.anchor + 0.1 * batch.points[FREE]
        )
    assert np.median(np.abs(errors["map"])) < 0.01 and np.median(errors["batch"]) > 0.05


@pytest.mark.parametrize("resolution", [0.1, 0.4])
def test_samples_lie_at_the_authors_depths_in_metres(resolution):
    depth = np.full((60, 80), 3.0)
    depth[:, :10], depth[:, -10:] = 0.15, 10.5  # outside their range of depths
    scan = Scan.from_depth(depth, [[300, 0, 40], [0, 300, 30], [0, 0, 1]], np.eye(4))
    mapper = mapped([scan], "oren_paper", rays=4000, resolution=resolution)
    depths = mapper.surface.anchor[2] + resolution * batch_of(mapper).points[..., 2]
    spans = {SURFACE: (3, 3), IN_FRONT: (2.91, 2.97), BEHIND: (3.03, 3.09), FREE: (0.1, 2.91)}
    for kind, span in spans.items():
        assert np.allclose([depths[kind].min(), depths[kind].max()], span, atol=0.005)


def test_key_frames_are_kept_by_overlap_and_picked_by_set_cover():
    rng, key_frames, kept, uncovered = np.random.default_rng(0), KeyFrames(), [], set()
    for number in range(150):
        leaves = {*(int(40 * number**0.8) + rng.choice(400, rng.integers(300, 400), replace=False)).tolist()}
        key_frames.offer(number, np.array([*leaves]))
        if not kept or len(leaves & kept[-1][1]) / len(leaves | kept[-1][1]) < 0.65:
            kept.append((number, leaves))
            uncovered |= leaves
        wanted = [number for number, _ in kept] if len(kept) <= 8 else []
        while len(kept) > 8 and len(wanted) < 8:
            best, leaves = max(kept, key=lambda each: len(each[1] & uncovered))
            uncovered = (uncovered - leaves) or set().union(*(each for _, each in kept)) - leaves
            wanted.append(best)
        assert key_frames.pick() == wanted
    assert 20 < len(kept) < 140


def test_a_frame_keeps_every_hit():
    for scan in (next(orbit()), next(orbit(reach=1.2)), Scan.from_points(AROUND * 4, np.eye(4))):
        frame = frame_of(scan, MIN_DEPTH_M, 10.0)
        ends = (frame.directions * frame.unit * frame.depths[:, None])[frame.depths > 0]
        assert np.allclose(ends, scan.points, atol=2e-4) and (frame.depths > 0).mean() >= 0.125


def test_the_occupancy_becomes_confident_and_right(trained):
    log_odds = log_odds_at(load_map(trained), BESIDE)
    confident = np.abs(log_odds) > CONFIDENT_LOG_ODDS
    assert confident.mean() > 0.5
    assert ((log_odds > 0) == (OFFSETS < 0))[confident].mean() > 0.98


FAULTS = {
    "reconstruction": lambda mapper: np.abs(mapper.distance(CENTRE + RADIUS * AROUND)).mean(),
    "projection": error_of,
    "eikonal": lambda mapper: np.abs(np.linalg.norm(mapper.gradient(BESIDE), axis=1) - 1).mean(),
    "occupancy": lambda mapper: np.mean((log_odds_at(mapper, BESIDE) > 0) != (OFFSETS < 0)),
    "sign_consistency": lambda mapper: np.mean((mapper.distance(BESIDE) < 0) != (OFFSETS < 0)),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_alone_repairs_its_own_fault(loss, trained, monkeypatch):
    for other in set(LOSSES) - {loss}:
        monkeypatch.setattr(reference, other, lambda first, *others: 0 * first.sum())
    mapper = load_map(trained)
    mapper.model.trainer, values = reference.TorchTrainer(mapper.config), mapper.model.vertices.values
    if loss == "occupancy":
        values[:, FEATURES:] = 0
    else:
        values[:, :FEATURES] /= 2
        values[:, 0] += -0.15 if loss == "projection" else 0.15
    before = FAULTS[loss](mapper)
    for scan in orbit(30, reach=3.5):
        mapper.integrate(scan)
    assert FAULTS[loss](mapper) < 0.7 * before


def test_losses_vanish_on_a_true_distance_and_not_otherwise():
    true, log_odds = torch.tensor([[0.0], [0.05], [-0.05], [1.0]]), torch.tensor([[0.0], [-5], [5], [-5]])
    rising, targets = torch.tensor([0, 0, 0, 0.03, 0, 0, -0.03])[:, None, None], true.abs()
    assert reference.reconstruction(true, targets, 3) == reference.projection(true, targets) == 0
    assert reference.eikonal(true + rising) < 1e-4 and reference.sign_consistency(log_odds, true) == 0
    assert reference.eikonal(true + 1.5 * rising).item() == pytest.approx(0.5 * (10 + 3 + 10), rel=1e-4)
    assert reference.reconstruction(true + 0.01, targets, 3).item() == pytest.approx(
        10 + 200 / 2 * 0.01, rel=1e-4
    )
    assert reference.reconstruction(0 * true, targets, 3).item() == pytest.approx(
        200 * np.expm1(0.3), rel=1e-4
    )
    assert reference.projection(true + 0.01, targets).item() == pytest.approx(1, rel=1e-4)
    assert reference.occupancy(log_odds).item() == pytest.approx(
        (np.log(2) + 3 * np.log1p(np.exp(-5))) / 4, rel=1e-4
    )
    assert reference.sign_consistency(log_odds, -true).item() == pytest.approx(1.1 / 4)


@pytest.mark.parametrize(("name", "options"), [("oren_paper", {}), ("oren", {"seeded": False})])
def test_a_seed_gives_the_same_map_on_one_core_or_two(name, options, monkeypatch):
    maps = []
    for seed, is_free in ((3, True), (3, False), (4, True)):
        monkeypatch.setattr(second_core, "is_free", is_free)
        maps.append(mapped(orbit(6), name, seed=seed, rays=4096, resolution=0.05, **options))
    first, second, other = (each.distance(free_points()) for each in maps)
    assert np.array_equal(first, second) and not np.array_equal(first, other)


def test_the_published_recipe_learns_from_zero():
    early, late = (error_of(mapped(orbit(frames), "oren_paper", rays=512)) for frames in (1, 60))
    assert late < 0.6 * early


def test_vertices_that_start_from_the_geometry_are_right_at_once():
    errors = {start: error_of(mapped(orbit(6), seeded=False, start=start)) for start in ("geometry", "zero")}
    assert errors["geometry"] < 0.03 and errors["zero"] > 0.2


@pytest.mark.parametrize("comes", [True, False])
def test_they_follow_an_obstacle_that_comes_or_goes(comes):
    mapper, points = mapped([*orbit(12, ball=not comes), *orbit(36, ball=comes)], seeded=False), free_points()
    assert np.abs(mapper.distance(points) - true_distance(points, ball=comes)).mean() < 0.04


def test_frames_with_nothing_to_train_on_are_harmless():
    nothing = Scan.from_depth(np.full((6, 8), np.inf), np.eye(3), np.eye(4), 5.0)
    few = Scan.from_points([[1, 0, 0], [0.01, 0, 0], [30, 0, 0]], np.eye(4))
    for name, options in (("oren_paper", {}), ("oren", {"seeded": False})):
        mapper = mapped([nothing, few, *orbit(2), nothing], name, rays=1, **options)
        assert np.isfinite(mapper.distance(free_points())).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"device": "nonsense"}, "device=nonsense cannot be used"),
        ({"targets": "maps"}, "did you mean 'map'"),
        ({"max_depth": 1e6}, "0.5 to 500 m"),
    ],
)
def test_a_bad_option_gets_one_message(options, words):
    with pytest.raises(InputError, match=words):
        mappers.create("oren_paper", **options)


def test_octants_that_were_split_when_ctrl_c_came_get_their_vertices(monkeypatch):
    def interrupted(*arguments):
        split(*arguments)
        raise KeyboardInterrupt

    mapper = mapped(orbit(3), seeded=False)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("simharness.mappers.oren.online.model.split", interrupted)
        mapper.integrate(next(orbit()))
    assert (mapper.distance(free_points()) - true_distance(free_points())).min() > -0.3


def test_the_bound_changes_no_training_and_removes_the_overestimates():
    free, bound = (mapped(orbit(12), "oren_paper", bounded=bounded, **SMALL) for bounded in (False, True))
    assert np.array_equal(free.model.vertices.values, bound.model.vertices.values)
    for mapper in (free, bound):
        mapper.model.vertices.values[:, 0] += 0.3
    points = free_points()
    learnt, lowered = free.distance(points), bound.distance(points)
    to_hits = KDTree(np.concatenate([scan.world_points for scan in orbit(12)])).query(points)[0]
    assert (learnt - to_hits).max() > 0.25 and np.abs(lowered - np.minimum(learnt, to_hits)).max() < 0.1
    above = points[(lowered < learnt) & (points[:, 2] < true_distance(points) + 1e-9)]  # nearest to the floor
    assert len(above) > 100 and np.median(bound.gradient(above)[:, 2]) > 0.99
    assert np.array_equal(bound.gradient(points[lowered == learnt]), free.gradient(points[lowered == learnt]))
