import itertools

import numpy as np
import pytest
from planning_scenes import GOAL, START, assert_path, length, room

from simharness import GridField, planners
from simharness.core.jit import kernel
from simharness.planners import budget, tree
from simharness.planners.space import row

OPTIMISING = ["rrtstar", "ompl_rrtstar", "ompl_bitstar"]
SAMPLING = ["rrt", *OPTIMISING]


def create(name, **options):
    if name.startswith("ompl"):
        pytest.importorskip("ompl")
    return planners.create(name, **options)


@pytest.mark.parametrize("name", SAMPLING)
def test_a_seed_repeats_and_another_differs(name):
    field, planner = room(), create(name, seed=1, iterations=1500)
    first, other = planner.plan(field, START, GOAL), create(name, iterations=1500).plan(field, START, GOAL)
    again = planner.plan(field, START, GOAL)
    assert first.status == other.status == "success"
    assert np.array_equal(first.path, again.path) and first.queries == again.queries
    assert not np.array_equal(first.path, other.path)


@pytest.mark.parametrize("name", OPTIMISING)
def test_more_iterations_approach_the_shortest_path(name):
    occupied = np.zeros((100, 100), bool)
    occupied[48:52, :70] = True
    field, ends, shortest = GridField(occupied, 0.1), ((1, 1), (9, 1)), 14.58  # tangents, arcs and the top
    few, many = (create(name, iterations=count).plan(field, *ends, 0.05) for count in (500, 6000))
    assert_path(field, many.path, *ends, 0.05)
    assert shortest - 0.1 < length(many.path) < min(length(few.path), 1.05 * shortest)


@pytest.mark.parametrize("name", OPTIMISING)
def test_a_target_length_ends_the_search_early(name):
    field = room()
    early = create(name, iterations=3000, target_length=11).plan(field, START, GOAL)
    assert length(early.path) <= 11
    assert early.queries < create(name, iterations=3000).plan(field, START, GOAL).queries


@pytest.mark.parametrize("name", SAMPLING)
def test_a_time_budget_replaces_the_iterations(name, monkeypatch):
    clock = itertools.count()
    monkeypatch.setattr(budget, "time", type("Clock", (), {"perf_counter": lambda: next(clock)}))
    plan = create(name, iterations=10**6, time_s=5).plan(room(door=False), START, GOAL)
    assert plan.status == "no_path" and 6 <= next(clock) <= 10


def test_without_a_path_it_tries_ten_times_as_long():
    plan = create("rrtstar", iterations=500).plan(room(door=False), START, GOAL)
    assert "5,000 iterations" in plan.message


@kernel
def grow_and_look_up(nodes, points, probes, nearest, counts):
    for i in range(len(points)):
        tree.add(nodes, row(points, i), 0.0, np.int64(0))
    for i in range(len(probes)):
        nearest[i] = nodes.near[tree.within(nodes, row(probes, i), np.inf, np.bool_(True)) - 1]
        counts[i] = tree.within(nodes, row(probes, i), 0.2, np.bool_(False))


def test_the_spatial_index_agrees_with_brute_force():
    points, probes = np.random.default_rng(0).random((2, 800, 3))
    nearest, counts = np.zeros((2, 800), np.int64)
    grow_and_look_up(
        tree.with_capacity(tree.new_tree(points[0], 0.0), 800), points[1:], probes, nearest, counts
    )
    distances = np.linalg.norm(probes[:, None] - points, axis=2)
    assert np.array_equal(nearest, distances.argmin(axis=1))
    assert np.array_equal(counts, (distances < 0.2).sum(axis=1))
