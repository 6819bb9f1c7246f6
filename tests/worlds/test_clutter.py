from functools import cache

import numpy as np
import pytest

from simharness import planners
from simharness.core.errors import InputError
from simharness.mappers.truth import Truth
from simharness.worlds import NAMES, clutter, load_world
from simharness.worlds.bottleneck import narrowest
from simharness.worlds.generators.shapes import ExtraClutter, Shapes


@cache
def world_with(name, value):
    return load_world(name, clutter=value)


def corners(world):
    return set(map(tuple, world.vertices.tolist()))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_more_clutter_adds_obstacles_and_leaves_a_way(name):
    half, usual, double = (world_with(name, value) for value in (0.5, 1, 2))
    points = np.random.default_rng(0).uniform(*usual.bounds, (3000, 3))
    distances = np.array([world.distance(points) for world in (half, usual, double)])
    assert (np.diff(distances, axis=0) < 1e-5).all() and (np.diff(distances.mean(axis=1)) < -0.02).all()
    double.field.bounds = double.bounds
    assert planners.create("bubblestar").plan(double.field, double.start, double.goal).status == "success"
    assert double.distance([double.start, double.goal]).min() > 0.9


def test_the_forest_has_that_many_times_the_trees():
    def trees(value):
        vertices = world_with("forest", value).vertices
        return ((vertices[:, 2] > 0.1) & (vertices[:, 2] < 4.5)).sum()

    bare = trees(0)
    assert [(trees(x) - bare) / (trees(1) - bare) for x in (0.5, 2)] == pytest.approx([0.5, 2], rel=0.07)


def test_the_plants_buildings_and_tanks_stay_solid():
    usual, double = world_with("industrial", 1), world_with("industrial", 2)
    points = np.random.default_rng(0).uniform(*usual.bounds, (5000, 3))
    inside = points[usual.field.distance(points) < 0]
    assert len(inside) > 500 and (double.field.distance(inside) < 0).all()


def test_a_choked_world_loses_only_what_blocks_one_way(monkeypatch):
    def build_hall(name, layout):
        shapes = Shapes()
        shapes.box((-1, -1, -1), (13, 5, 0))
        return shapes, ExtraClutter(
            lambda rng: shapes.block((*rng.uniform(0, [12, 4]), 0), (0.1, 0.1, 4)), 200
        )

    monkeypatch.setattr(clutter, "build", build_hall)
    route = {"bounds": [[0, 0, 0], [12, 4, 3]], "start": [1, 2, 1.5], "goal": [11, 2, 1.5]}
    route = {key: np.array(value, float) for key, value in route.items()}
    vertices, faces = clutter.cluttered("hall", 0, 2, route)
    assert 125 < len(faces) / 12 < 180
    ends = np.stack([route["start"], route["goal"]])
    assert 0.44 < narrowest(Truth(vertices, faces), route["bounds"], ends) < 0.6


def test_clutter_repeats_and_combines_with_layout_and_route():
    first, again = (load_world("garage", clutter=3, layout=2, route=route) for route in (0, 1))
    assert np.array_equal(first.vertices, again.vertices)
    assert corners(load_world("garage", layout=2)) < corners(first)
    assert narrowest(again.field, again.bounds, np.stack([again.start, again.goal])) > 0.35


@pytest.mark.parametrize("value", [-1, 11, np.nan, "dense"])
def test_bad_clutter(value):
    with pytest.raises(InputError, match=r"env\.clutter"):
        load_world("forest", clutter=value)


def test_a_file_has_no_clutter(tmp_path):
    with pytest.raises(InputError, match=r"env\.clutter applies only to forest"):
        load_world(tmp_path / "a.obj", clutter=2)
