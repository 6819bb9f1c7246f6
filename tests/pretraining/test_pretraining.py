"""The bundled decoder and its recipe, judged against the true meshes of scenes that it was not trained on."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from oren_scenes import error_of, free_points, mapped, orbit

from simharness.mappers.oren.seeded.decoder import read_decoder
from simharness.pretraining import scenes
from simharness.pretraining.__main__ import main
from simharness.pretraining.examples import STEP, joined, scene_examples
from simharness.pretraining.network import Decoder, LossWeights, fit


@pytest.fixture(scope="module", autouse=True)
def small_camera():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scenes, "SENSOR_SHARES", {"depth": 1.0})
        patch.setattr(
            scenes,
            "SENSORS",
            scenes.SENSORS | {"depth": replace(scenes.SENSORS["depth"], width=160, height=120)},
        )
        yield


@pytest.fixture(scope="module")
def examples():
    return joined([scene_examples(seed, 6000) for seed in (1000, 1001)])


def faults(weights, examples):
    with torch.no_grad():
        answers = Decoder.of(weights)(*map(torch.from_numpy, examples[:2]))
    (distances, log_odds, priors), is_free = (answer.numpy() for answer in answers), examples.is_free
    errors, inside = distances - examples.truths, examples.truths[:, 0] < 0
    return {
        "reconstruction": np.abs(errors[~is_free, 0]).mean(),
        "projection": np.abs(errors[is_free, 0]).mean(),
        "slope": np.minimum(np.abs(errors[:, 1] - errors[:, 0]) / STEP, 2).mean(),
        "occupancy": np.mean((log_odds[:, 0] > 0) != inside),
        "signs": np.mean((distances[:, 0] < 0) != inside),
        "overruled_signs": np.mean((priors[:, 0] < 0) != inside),
        "caution": errors[is_free, 0].clip(0).mean(),
        "sign": np.mean((np.abs(log_odds) > 3) & (log_odds * distances > 0)),
    }


def test_the_bundled_decoder_beats_the_prior_on_new_scenes(examples):
    weights = read_decoder(None)
    learnt, prior = faults(weights, examples), faults(0 * weights, examples)
    for name in ("reconstruction", "projection", "slope", "signs"):
        assert learnt[name] < 0.85 * prior[name], name
    # The residual mends most signs. Half of the wrong ones are too near a surface for the occupancy's say.
    assert learnt["overruled_signs"] < 0.97 * prior["overruled_signs"]


@pytest.mark.parametrize(("resolution", "share"), [(0.1, 0.9), (0.3, 0.75)])
def test_it_beats_the_prior_on_a_closed_form(resolution, share):
    whole, prior = (error_of(mapped(orbit(), resolution=resolution, residual=on)) for on in (True, False))
    assert whole < share * prior


def test_no_decoder_moves_a_surface_by_more_than_half_a_leaf():
    mapper, points = mapped(orbit(6), resolution=0.2), free_points() - [0, 0, 0.3]
    mapper.model.weights = (
        np.random.default_rng(0).normal(0, 3, mapper.model.weights.shape).astype(np.float32)
    )
    prior, wild = (
        0.2 * np.abs(mapper.model.features(points, 0 * points)[0][:, 0]),
        np.abs(mapper.distance(points)),
    )
    assert np.abs(wild - prior).max() == pytest.approx(1.5 * 0.2, abs=1e-5)
    assert prior[wild < 0.002].max() < 0.105


def test_no_decoder_draws_a_second_surface_under_the_floor():
    mapper, rng = mapped(orbit(6), resolution=0.2, sign_weight=0), np.random.default_rng(0)
    turns = rng.uniform(0, 2 * np.pi, 2000)
    points = np.column_stack([1.2 * np.cos(turns), 1.2 * np.sin(turns), rng.uniform(-0.3, -0.12, 2000)])
    points = points[mapper.model.features(points, 0 * points)[0][:, 0] < -0.5]
    assert len(points) > 1000
    for _ in range(4):
        mapper.model.weights = rng.normal(0, 3, mapper.model.weights.shape).astype(np.float32)
        assert np.all(mapper.distance(points) < 0.75 * points[:, 2])


def test_compiled_inference_equals_the_torch_model():
    mapper, rng = mapped(orbit(6), resolution=0.2), np.random.default_rng(0)
    points = free_points() - [0, 0, 0.3]
    mapper.model.weights = weights = rng.uniform(-0.6, 0.6, mapper.model.weights.shape).astype(np.float32)
    priors, features = (torch.from_numpy(each[:, 0]) for each in mapper.model.features(points, 0 * points))
    distances = Decoder.of(weights)(features, priors)[0].detach()
    assert np.allclose(mapper.distance(points), 0.2 * distances, atol=1e-5)
    mapper.model.config = replace(mapper.config, sign_weight=0)
    assert 0.01 < np.mean(np.abs(mapper.distance(points) - 0.2 * distances.numpy()) > 1e-3) < 0.9


@pytest.mark.parametrize("loss", ["reconstruction", "projection", "slope", "occupancy"])
def test_each_loss_alone_lessens_its_own_fault(loss, examples):
    alone = LossWeights(**dict.fromkeys(set(LossWeights._fields) - {loss}, 0.0))
    weights = fit(examples, 120, alone)
    assert faults(weights, examples)[loss] < 0.92 * faults(0 * weights, examples)[loss]


@pytest.mark.parametrize(("loss", "partner"), [("sign", "occupancy"), ("caution", "projection")])
def test_a_loss_that_needs_a_partner_lessens_its_fault_beside_it(loss, partner, examples):
    off = dict.fromkeys(set(LossWeights._fields) - {loss, partner}, 0.0)
    on, without = (fit(examples, 200, LossWeights(**off, **more)) for more in ({}, {loss: 0.0}))
    assert faults(on, examples)[loss] < 0.9 * faults(without, examples)[loss]


def test_the_command_writes_a_decoder_that_the_mapper_takes(tmp_path, capsys):
    path = tmp_path / "é decoder.npz"
    assert main([str(path), "--yards", "1", "--steps", "100", "--without", "sign"]) == 0
    ours, bundled = (mapped(orbit(6), decoder=decoder) for decoder in (str(path), None))
    assert np.array_equal(ours.model.weights, read_decoder(path)) and error_of(ours) != error_of(bundled)
    assert main([str(path)]) == 2 and "new file" in capsys.readouterr().err
