import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from format_samples import saved
from gazebo_samples import include, install, link, mesh, model, pose, world

from simharness.worlds import describe, load_world

ROOM = world(include("model://ground_plane"), model(link(), pose("4 0 1 0 0 0")), '<actor name="a"/>')


def test_bounds_hold_the_site_and_the_route_but_not_the_whole_ground(tmp_path):
    path = saved(tmp_path / "a.world", ROOM)
    site = load_world(path)
    assert site.bounds.tolist() == [[1.5, -3, 0], [6.5, 3, 3]]
    assert "left out of a.world: actors (1)" in describe(site)
    assert load_world(path, start=[-5, 0, 1], goal=[9, 0, 4]).bounds.tolist() == [[-7, -3, 0], [11, 3, 6]]


def test_the_ground_has_no_end_within_the_bounds(tmp_path):
    saved(tmp_path / "a.world", ROOM)
    path = saved(tmp_path / "a.yaml", "meshes: [{path: a.world, position: [0, 0, 2], rotation: [0, 0, 90]}]")
    site = load_world(path, start=[0, 0, 3], goal=[9, 0, 3], bounds=[[-300, -9, 0], [9, 9, 9]])
    assert site.distance([[-299, 8, 3.5], [0, 4, 6]]) == pytest.approx([1.5, 1])


@pytest.mark.parametrize(("name", "trees"), [("easy_forest", 166), ("hard_forest", 569)])
def test_real_forests_match_their_cylinders(data, name, trees):
    path = data / "gazebo" / f"{name}.world"
    root = ElementTree.parse(path).find("world")
    rows = [
        [
            *root.findtext(f"state/model[@name='{tree.get('name')}']/pose").split(),
            *(tree.findtext(f"link/collision/geometry/cylinder/{size}") for size in ("radius", "length")),
        ]
        for tree in root.findall("model")
        if tree.find(".//cylinder") is not None
    ]
    x, y, z, *angles, radius, length = np.array(rows, float).T
    assert len(rows) == trees and not np.any(angles)
    points = np.random.default_rng(0).uniform([0, -20, 0.1], [x.max(), 20, 7], (2000, 1, 3))
    across = np.hypot(points[..., 0] - x, points[..., 1] - y) - radius
    along = np.abs(points[..., 2] - z) - length / 2
    exact = np.minimum(np.hypot(across.clip(0), along.clip(0)).min(axis=1), points[:, 0, 2])
    forest = load_world(path, start=[0, 0, 3], goal=[105, 0, 3])
    np.testing.assert_allclose(forest.distance(points[exact > 0, 0]), exact[exact > 0], atol=0.002)
    assert (forest.field.distance(points[exact == 0, 0]) < 0.002).mean() > 0.9


def test_a_warehouse_of_included_shelves(data, tmp_path):
    shelf = next((data / "meshes").glob("aws_*.DAE"))
    install(tmp_path / "models/shelf", link(mesh(f"model://shelf/{shelf.name}")))
    shutil.copy(shelf, tmp_path / "models/shelf")
    rows = [model(include("model://shelf"), pose(f"{x} 0 0 0 0 1.5707963"), name=x) for x in (0, 3, 6)]
    site = load_world(saved(tmp_path / "worlds/a.world", world(include("model://ground_plane"), *rows)))
    shelves = site.vertices[site.vertices[:, 2] > 0]
    np.testing.assert_allclose(shelves.min(axis=0), [-0.44, -1.959, 0.029], atol=1e-3)
    np.testing.assert_allclose(shelves.max(axis=0), [6.44, 1.959, 2.643], atol=1e-3)
    assert site.distance([1.5, 0, 1.4]) == pytest.approx(1.06, abs=0.02)
