"""The model that is trained in flight."""

import numpy as np
import pytest
import torch
from oren_scenes import CENTRE, RADIUS, error_of, free_points, mapped, orbit

from simharness import load_map
from simharness.mappers.oren.config import Interpolation
from simharness.mappers.oren.online import decoders, losses
from simharness.mappers.oren.online.transfer import gather, scatter
from simharness.mappers.oren.online.vertices import DISTANCE_UNIT, UNIT

SMALL = {"rays": 512, "resolution": 0.2, "exact_gradient": True}
LOSSES = "reconstruction", "projection", "eikonal", "occupancy", "sign_consistency"
AROUND = np.random.default_rng(0).normal(size=(500, 3)) * [1, 1, 0.3]
AROUND /= np.linalg.norm(AROUND, axis=1, keepdims=True)
OFFSETS = np.tile([-0.12, 0.12], 250)
BESIDE = CENTRE + (RADIUS + OFFSETS[:, None]) * AROUND


def jets_at(mapper, points, settings=None):
    leaves, settings = mapper.surface.in_leaves(points), settings or mapper.config.interpolation
    return gather(mapper.surface.tree, mapper.model.vertices, leaves, settings)[0]


def log_odds_at(mapper, points):
    features = torch.from_numpy(jets_at(mapper, points)[:, 3:, 0])
    return decoders.occupancy(decoders.parameters(mapper.model.weights, "cpu"), features).detach().numpy()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "map.npz"
    mapped([*orbit(30, reach=3.5)] * 3, "oren_paper", **SMALL).save(path)
    return path


def test_the_occupancy_becomes_confident_and_right(trained):
    log_odds = log_odds_at(load_map(trained), BESIDE)
    confident = np.abs(log_odds) > losses.CONFIDENT_LOG_ODDS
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
        monkeypatch.setattr(losses, other, lambda *arguments: 0.0)
    mapper = load_map(trained)
    values = mapper.model.vertices.values
    if loss == "occupancy":
        values[:, 4:] = 0
    else:
        values[:, :4] //= 2
        values[:, 0] += round(0.15 / 0.2 / DISTANCE_UNIT) * (-1 if loss == "projection" else 1)
    before = FAULTS[loss](mapper)
    for scan in orbit(30, reach=3.5):
        mapper.integrate(scan)
    assert FAULTS[loss](mapper) < 0.7 * before


def test_the_same_seed_gives_the_same_map():
    first, second, other = (
        mapped(orbit(3), seeded=False, seed=seed, **SMALL).distance(free_points()) for seed in (3, 3, 4)
    )
    assert np.array_equal(first, second) and not np.array_equal(first, other)


def test_compiled_inference_equals_the_torch_model():
    mapper = mapped(orbit(6), seeded=False)
    weights, values = mapper.model.weights, mapper.model.vertices.values
    rng = np.random.default_rng(0)
    values[:, 0] = rng.integers(-300, 900, len(values))
    weights[:] = rng.uniform(-0.5, 0.5, weights.shape)
    values[:, 4:] = rng.integers(-4000, 4000, values[:, 4:].shape)
    points = free_points()
    jets = torch.from_numpy(jets_at(mapper, points)[..., 0])
    correction = decoders.residual(decoders.parameters(weights, "cpu"), jets, 0.3).detach()
    assert correction.std() > 0.003
    assert np.allclose(mapper.distance(points), jets[:, 0] + correction, atol=1e-5)


def test_scatter_is_the_adjoint_of_gather():
    mapper, rng, points = mapped(orbit(3), seeded=False), np.random.default_rng(0), free_points(200)
    vertices = mapper.model.vertices
    slopes = rng.normal(size=(len(points), 6, 4)).astype(np.float32)
    settings = Interpolation(0.1, 0.5, False, False, 0.0)
    touched, gradients = scatter(
        mapper.surface.tree, vertices, mapper.surface.in_leaves(points), slopes, settings
    )
    before = jets_at(mapper, points, settings)
    steps = rng.integers(-300, 300, vertices.values.shape, np.int16)
    vertices.values[:] += steps
    change = steps * np.array([0.1 * DISTANCE_UNIT] + [UNIT] * 6)
    moved = ((jets_at(mapper, points, settings) - before) * slopes).sum()
    assert moved == pytest.approx((gradients * change[touched]).sum(), rel=1e-3)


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


def test_the_published_recipe_learns_from_zero():
    early, late = (error_of(mapped(orbit(frames), "oren_paper", rays=512)) for frames in (1, 60))
    assert late < 0.6 * early
