"""The paper's planners, against its text."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from planning_scenes import GOAL, START, assert_corridor, assert_flyable, assert_path, boxes, length, room
from scipy import ndimage

from simharness import GridField, InputError, planners, trajectory
from simharness.planners import lattice

SCENES = {2: ((90, 70), 22, 16), 3: ((20, 18, 12), 9, 9)}
CLEARANCE = 0.23
CHECKS_OF_THE_ENDS = 4


def algorithm_1(radii, start, goal):
    """As printed, on sets of nodes. Returns g, the centre of each node's Bubble, and the queries made.

    The last is None if two nodes tied for the next expansion, as the paper does not say which goes first.
    """
    nodes = np.indices(radii.shape).reshape(radii.ndim, -1).T
    steps = np.vstack([np.eye(radii.ndim, dtype=int), -np.eye(radii.ndim, dtype=int)])
    opened, closed, g, bubble_of, queries, tied = {start}, set(), {start: 0.0}, {}, 0, False
    while opened:
        (least, c), *others = sorted((g[p] + (1 + 1e-9) * math.dist(p, goal), p) for p in opened)
        tied |= bool(others) and others[0][0] - least < 1e-11
        opened.remove(c)
        queries += 1
        bubble = set(map(tuple, nodes[np.linalg.norm(nodes - c, axis=1) < radii[c] - 1e-9].tolist()))
        if c == goal:
            break
        successors = {p for p in bubble if not bubble.issuperset(map(tuple, (p + steps).tolist()))}
        successors |= bubble & {goal}
        for j in successors - closed - {c}:
            cost = min(g[k] + math.dist(j, k) for k in {c} | (opened & bubble))
            if g.get(j, math.inf) > cost + 1e-9:
                g[j], bubble_of[j] = cost, c
                opened.add(j)
        closed |= (bubble - successors) | {c}
        opened -= closed
    return g, bubble_of, None if tied else queries


def bubble_radii(field, clearance):
    nodes = np.indices(field.occupied.shape).reshape(field.dim, -1).T
    to_bounds = np.minimum(nodes - field.bounds[0], field.bounds[1] - nodes).min(axis=1)
    return np.minimum(field.distance(nodes) - clearance, to_bounds).reshape(field.occupied.shape)


@pytest.mark.parametrize("dim", [2, 3])
def test_bubblestar_paper_is_algorithm_1(dim):
    planner, outcomes = planners.create("bubblestar_paper", resolution=1), Counter()
    for seed in range(24):
        field = boxes(seed, *SCENES[dim])
        if seed % 6 == 0:
            field.occupied[len(field.occupied) // 2] = True
            field = GridField(field.occupied)
        radii = bubble_radii(field, CLEARANCE)
        clear, random = np.argwhere(radii > 1), np.random.default_rng(seed)
        start, goal = (tuple(random.choice(part).tolist()) for part in np.array_split(clear, 5)[::4])
        g, bubble_of, queries = algorithm_1(radii, start, goal)
        cost = g.get(goal, math.inf)
        plan = planner.plan(field, start, goal, CLEARANCE)
        assert (plan.status == "success") == (cost < math.inf)
        outcomes[plan.status] += 1
        if cost == math.inf:
            continue
        assert length(plan.path) == pytest.approx(cost, rel=2e-3)
        assert_corridor(field, plan.corridor, start, goal, CLEARANCE)
        for ball, segment in zip(plan.corridor, itertools.pairwise(plan.path), strict=False):
            assert (np.linalg.norm(segment - ball[:-1], axis=1) < ball[-1]).all()
        if queries is not None:
            outcomes["no tie"] += 1
            assert plan.queries == queries + CHECKS_OF_THE_ENDS
            assert length(plan.path) == pytest.approx(cost, abs=1e-7)
            centres = [*(bubble_of[*node] for node in plan.path[1:].round().astype(int).tolist()), goal]
            np.testing.assert_allclose(plan.corridor, [(*centre, radii[centre]) for centre in centres])
    assert outcomes["no_path"] >= 3 and outcomes["no tie"] >= 6


@pytest.mark.parametrize("shape", [(900, 900), (90, 90, 90)], ids=str)
def test_a_bubble_has_any_size(shape):
    start = np.array(shape) // 2
    plan = planners.create("bubblestar_paper", resolution=1).plan(
        GridField(np.zeros(shape)), start, start * 1.4
    )
    assert len(plan.path) == 2 and plan.corridor[0, -1] == shape[0] / 2 - 0.5
    assert plan.queries < 12


def test_a_bubble_past_the_node_limit_is_refused(monkeypatch):
    monkeypatch.setattr(lattice, "MAX_NODES", 1 << 19)
    field = GridField(np.zeros((9, 9, 9)))
    plan = planners.create("bubblestar_paper", resolution=0.01).plan(field, (4, 4, 4), (5, 5, 5))
    assert plan.status == "no_path" and "gave up" in plan.message


def test_a_gap_too_narrow_for_a_bubble_stops_only_the_papers_bubblestar():
    occupied = np.zeros((21, 11), bool)
    occupied[9:12] = np.arange(11) != 5
    for name, status in (
        ("bubblestar_paper", "no_path"),
        ("bubblestar", "success"),
        ("astar_paper", "success"),
    ):
        assert (
            planners.create(name, resolution=1).plan(GridField(occupied), (3, 5), (17, 5), 0).status == status
        )


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", ["bubblestar_paper", "astar_paper", "rrt_paper", "rrtstar_paper"])
def test_corridors_between_any_points_on_a_clear_grid_path_can_be_flown(name, dim):
    planner = planners.create(name, resolution=1, **({"iterations": 2000} if name == "rrtstar_paper" else {}))
    for seed in range(8):
        field, random = boxes(seed, *SCENES[dim]), np.random.default_rng(seed)
        regions, _ = ndimage.label(bubble_radii(field, CLEARANCE) >= 1.5)
        nodes = np.argwhere(regions == np.bincount(regions[regions > 0]).argmax())
        start, goal = random.choice(nodes, 2) + random.uniform(-0.5, 0.5, (2, dim))
        plan = planner.plan(field, start, goal, CLEARANCE)
        assert_path(field, plan.path, start, goal, CLEARANCE, tolerance=0.05)
        assert_corridor(field, plan.corridor, start, goal, CLEARANCE)
        assert_flyable(trajectory.optimize(plan.corridor, start, goal), plan.corridor, start, goal)


def test_astar_paper_finds_astars_length_with_a_looser_heuristic():
    octile, euclidean = (planners.create(name).plan(room(), START, GOAL) for name in ("astar", "astar_paper"))
    assert length(euclidean.path) == pytest.approx(length(octile.path))
    assert euclidean.queries > 1.1 * octile.queries


def test_a_baselines_bubbles_are_on_its_path_a_radius_apart():
    field = GridField(np.zeros((41, 7)))
    corridor = planners.create("astar_paper", resolution=1).plan(field, (3, 3), (37, 3)).corridor
    np.testing.assert_allclose(corridor, [(x, 3, 3.5) for x in [*np.arange(3, 37, 3.5), 37]])


def test_rrtstar_paper_stops_on_beating_bubblestar_and_is_not_charged_for_it():
    field = room()
    rival = planners.create("bubblestar_paper").plan(field, START, GOAL)
    plan = planners.create("rrtstar_paper").plan(field, START, GOAL)
    told = planners.create("rrtstar", target_length=length(rival.path)).plan(field, START, GOAL)
    assert length(plan.path) < plan.target_m == length(rival.path) and not plan.message
    assert plan.queries == told.queries and np.array_equal(plan.path, told.path)
    assert plan.uncharged_ms > 0 == told.uncharged_ms


def test_rrtstar_paper_returns_its_best_if_it_never_beats_the_length():
    plan = planners.create("rrtstar_paper", iterations=1000, target_length=6.1).plan(room(), START, GOAL)
    assert plan.status == "success" and length(plan.path) > 6.1 and "before it beat 6.10 m" in plan.message


def test_rrtstar_paper_takes_any_path_if_bubblestar_has_none():
    start = (3.37, 1.0, 1.5)  # 3 cm beyond the clearance, and no node near it has a spacing
    field, options = room(), {"resolution": 0.4}
    assert planners.create("bubblestar_paper", **options).plan(field, start, GOAL).status == "no_path"
    plan = planners.create("rrtstar_paper", **options).plan(field, start, GOAL)
    assert plan.status == "success" and plan.target_m is None and plan.queries < 20_000


def test_astar_matched_has_bubblestars_shortcuts():
    assert vars(planners.create("astar_matched")) | {"squeeze": True} == vars(planners.create("bubblestar"))


@pytest.mark.parametrize("options", [{"coarsen": 2}, {"taut": True}], ids=str)
def test_bubblestar_paper_refuses_shortcuts(options):
    with pytest.raises(InputError, match="bubblestar has both"):
        planners.create("bubblestar_paper", **options)
