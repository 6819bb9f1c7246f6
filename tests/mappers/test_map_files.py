from pathlib import Path

import numpy as np
import pytest
from oren_scenes import error_of, free_points, mapped, orbit, true_distance

from simharness import InputError, Scan, load_map, mappers
from simharness.core.field import CheckedField
from simharness.mappers.samples import Samples

FORMAT_1 = Path(__file__).parent / "maps_format_1"
PROBES = [[0, 0, 0.2], [0.3, 0.2, 1.3], [0.7, 0, 1], [-1.2, 1, 1.8], [1, 1, -0.1], [40, 0, 0]]
SAVED_WITH = {
    "oren": [0.2368495, -0.1180505, 0.0795367, 1.1538957, -0.147873, 36.9727359],
    "oren_seeded": [0.2021595, -0.1136406, 0.0895985, 1.1464696, -0.0998269, 37.2014212],
    "oren_paper": [0.1083219, -0.1502852, 0.5082569, 1.2474228, -0.1177322, 37.5588662],
    "oren_unseeded": [0.1387169, -0.1816578, 0.4833267, 1.4888259, -0.2001719, 37.5588662],
    "aligned": [0.172748, -0.1239507, 0.088397, 1.1235899, -0.0962882, 37.5902464],
    "nearest": [0.2165782, 0.1405798, 0.1054027, 1.1571427, 0.1239477, 37.6805406],
    "tsdf": [-0.1874476, -0.1106184, 0.0410175, 1.1332472, -0.1172558, 37.3134819],
}
SAVED_GRADIENTS = {
    "oren_paper": [[0.20232, 0.03582, 0.13736], [0.18621, 0.20778, -0.02185], [0.09776, 0.45013, 0.41356]],
    "oren_unseeded": [[0.19039, 0.28556, 0.78382], [1.05137, 0.36879, 0.93443], [0.59411, 0.37255, 0.12195]],
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    mapper, path = mappers.create("oren", resolution=0.2), tmp_path_factory.mktemp("maps") / "é map.npz"
    for scan in orbit(6):
        mapper.integrate(scan)
    mapper.save(path)
    return mapper, path


def test_an_opened_map_is_the_same_and_goes_on_learning(saved):
    mapper, path = saved
    opened, points = load_map(path), free_points()
    assert np.array_equal(opened.distance(points), mapper.distance(points))
    assert np.array_equal(mappers.create("saved", path=path).gradient(points), mapper.gradient(points))
    for scan in orbit(6, offset=(30, 0, 0)):
        opened.integrate(scan)
    assert np.abs(opened.distance(np.add(points, [30, 0, 0])) - true_distance(points)).mean() < 0.04


def test_an_empty_map_can_be_saved(tmp_path):
    mappers.create("oren").save(tmp_path / "empty.npz")
    assert load_map(tmp_path / "empty.npz").distance([0, 0, 0])[0] > 10


def test_samples_keep_a_plugin_s_distances(tmp_path):
    field = CheckedField(type("Scene", (), {"distance": staticmethod(true_distance)})())
    Samples.of(field, np.array([[-2.0, -2, -0.5], [2, 2, 2.5]])).save(tmp_path / "map.npz")
    points = free_points()
    assert np.abs(load_map(tmp_path).distance(points) - true_distance(points)).mean() < 0.002


@pytest.mark.parametrize("name", ["oren", "oren_seeded", "samples"])
def test_format_1_still_opens(name):
    """All hold the ball and floor of `oren_scenes`, coarsely."""
    points = free_points()
    assert np.abs(load_map(FORMAT_1 / f"{name}.npz").distance(points) - true_distance(points)).mean() < 0.05


@pytest.mark.parametrize("name", SAVED_WITH)
def test_a_saved_map_gives_the_distances_that_it_was_saved_with(name):
    assert np.allclose(load_map(FORMAT_1 / f"{name}.npz").distance(PROBES), SAVED_WITH[name], atol=2e-6)


def test_stored_seeds_are_saved_again_and_go_on_mapping(tmp_path):
    points = free_points()
    load_map(FORMAT_1 / "oren.npz").save(tmp_path / "again.npz")
    opened = load_map(tmp_path / "again.npz")
    assert np.allclose(opened.distance(PROBES), SAVED_WITH["oren"], atol=2e-6)
    before = error_of(opened)
    for scan in orbit(12, offset=(30, 0, 0)):
        opened.integrate(scan)
    assert error_of(opened) < 1.2 * before and error_of(opened, [30, 0, 0]) < 1.2 * before
    opened.save(tmp_path / "upgraded.npz")
    assert np.array_equal(load_map(tmp_path / "upgraded.npz").distance(points), opened.distance(points))


@pytest.mark.parametrize("name", SAVED_GRADIENTS)
def test_a_map_of_trained_integers_keeps_its_gradients_and_goes_on_training(name, tmp_path):
    opened, points = load_map(FORMAT_1 / f"{name}.npz"), free_points()
    assert np.allclose(opened.gradient(PROBES[:3]), SAVED_GRADIENTS[name], atol=2e-3)
    before, error = opened.distance(points), error_of(opened)
    opened.integrate(Scan.from_points([], np.eye(4)))
    if name == "oren_paper":  # the other is seeded afresh
        assert np.median(np.abs(opened.distance(points) - before)) < 0.002
    for scan in orbit(120):
        opened.integrate(scan)
    assert error_of(opened) < 0.8 * error and opened.config.start == (
        "zero" if "paper" in name else "geometry"
    )
    opened.save(tmp_path / "converted.npz")
    assert np.array_equal(load_map(tmp_path / "converted.npz").distance(points), opened.distance(points))


def test_a_trained_map_opens_with_its_vertices_where_they_were(tmp_path):
    mapper = mapped(orbit(4), seeded=False)
    mapper.save(tmp_path / "map.npz")
    places = load_map(tmp_path).model.vertices.places
    assert np.array_equal(places[1:, :3], mapper.model.vertices.places[1 : len(places), :3])


@pytest.mark.parametrize("kind", ["seeded", "online", "oren", "oren_paper"])
def test_wrong_indices_are_refused_or_harmless(kind, saved, tmp_path):
    rng, refused = np.random.default_rng(0), 0
    path = {"seeded": saved[1], "online": tmp_path / "online.npz"}.get(kind, FORMAT_1 / f"{kind}.npz")
    if kind == "online":
        mapped(orbit(2), seeded=False, resolution=0.4).save(path)
    for _ in range(40):
        arrays = dict(np.load(path))
        table = arrays[
            rng.choice([name for name in ("roots", "children", "sites", "lattice") if name in arrays])
        ]
        table.flat[rng.integers(table.size)] = rng.choice([-1, 0, 5, -(10**9), 10**9])
        np.savez(tmp_path / "bad.npz", **arrays)
        try:
            opened = load_map(tmp_path / "bad.npz")
        except InputError:
            refused += 1
        else:
            assert np.isfinite(opened.distance(free_points())).all()
            opened.integrate(next(orbit()))
            assert np.isfinite(opened.distance(free_points())).all()
    assert refused > 10


def test_other_files_get_one_message(saved, tmp_path):
    arrays = dict(np.load(saved[1]))
    np.savez(tmp_path / "newer.npz", **arrays | {"format": np.array(2)})
    np.savez(tmp_path / "pickled.npz", **arrays | {"weights": np.array([print], object)})
    np.savez(tmp_path / "far.npz", **arrays | {"surfel_x": arrays["surfel_x"] * 1e20})
    np.savez(tmp_path / "heavy.npz", **arrays | {"weights": arrays["weights"] * 1e20})
    np.savez(tmp_path / "other.npz", x=[1])
    (tmp_path / "cut.npz").write_bytes(saved[1].read_bytes()[:5000])
    causes = {
        "newer": "upgrade",
        "pickled": "pickle",
        "far": "beyond any map",
        "heavy": "overflow",
        "other": "not a simharness",
        "cut": "damaged",
        "no": "no such",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.npz: .*{cause}"):
            load_map(tmp_path / f"{name}.npz")
