import numpy as np
import pytest
from planning_scenes import GOAL, START, assert_corridor, assert_flyable, assert_path, room

from simharness import GridField, InfeasibleError, InputError, PluginError, planners, trajectory

FEW = {"iterations": 1000}
GRID = ["bubblestar", "astar", "astar_matched", "bubblestar_paper", "astar_paper"]
SAMPLING = ["rrt", "rrtstar", "ompl_rrtstar", "ompl_bitstar", "rrt_paper", "rrtstar_paper"]


@pytest.fixture(params=GRID + SAMPLING)
def planner(request):
    if request.param.startswith("ompl"):
        pytest.importorskip("ompl")
    return planners.create(request.param, **({} if request.param in GRID else FEW))


class Ball:
    """A field in NumPy alone, with no bounds."""

    def distance(self, points):
        return np.linalg.norm(points, axis=1) - 1


@pytest.mark.parametrize("origin", [(0, 0, 0), (512_345.67, 5_412_345.89, 300.0)], ids=["local", "utm"])
def test_from_a_field_to_a_trajectory(planner, origin):
    field, (start, goal) = room(origin=origin), np.add([START, GOAL], origin)
    plan = planner.plan(field, start, goal, clearance=0.35)
    assert plan.status == "success" and plan.queries > 0 and plan.corridor_ms > 0
    assert_path(field, plan.path, start, goal, 0.35)
    assert_corridor(field, plan.corridor, start, goal, 0.35)
    flight = trajectory.optimize(plan.corridor, start, goal)
    assert_flyable(flight, plan.corridor, start, goal)
    assert flight.duration < 7


def test_in_two_dimensions(planner):
    field, start, goal = GridField(room().occupied[..., 0], 0.1), START[:2], GOAL[:2]
    plan = planner.plan(field, start, goal)
    assert_path(field, plan.path, start, goal, 0.35)
    assert_corridor(field, plan.corridor, start, goal, 0.35)
    assert_flyable(trajectory.optimize(plan.corridor, start, goal), plan.corridor, start, goal)


def test_failures_are_statuses(planner):
    field = GridField(room(door=False).occupied[..., 0], 0.1)
    for start, goal, status, words in [
        ((1, 1), (7, 1), "no_path", "0.35 m of clearance"),
        ((4, 1), (7, 1), "start_blocked", "inside an obstacle"),
        ((1, 1), (4.4, 1), "goal_blocked", "0.25 m from an obstacle"),
        ((1, 1), (70, 1), "goal_blocked", "outside the bounds"),
    ]:
        plan = planner.plan(field, start, goal)
        assert plan.status == status and words in plan.message
        assert plan.path.shape == (0, 2) and plan.corridor.shape == (0, 3)


def test_the_goal_may_be_the_start(planner):
    plan = planner.plan(room(), START, START)
    assert trajectory.optimize(plan.corridor, START, START).duration == 0


def test_a_numpy_field_without_bounds(planner):
    plan = planner.plan(Ball(), (-2, 0, 0), (2, 0, 0))
    assert Ball().distance(np.linspace(plan.path[:-1], plan.path[1:]).reshape(-1, 3)).min() > 0.34


def test_a_field_that_fails_is_reported(planner):
    class Broken:
        def distance(self, points):
            return np.where(np.abs(points[:, 0]) < 0.3, np.nan, Ball().distance(points))

    with pytest.raises(PluginError, match="NaN"):
        planner.plan(Broken(), (-2, 0, 0), (2, 0, 0))


def test_the_documented_calls():
    occupied = np.zeros((20, 20, 6), bool)
    occupied[9:11, :14] = True
    start, goal = [2, 2, 2], [17, 3, 3]

    field = GridField.from_occupancy(occupied, resolution=1.0)
    plan = planners.create("bubblestar", resolution=0.1).plan(field, start, goal, clearance=0.35)
    traj = trajectory.optimize(plan.corridor, start, goal, v_max=4.0, a_max=6.0)

    assert (plan.status, plan.path.shape[1], plan.corridor.shape[1]) == ("success", 3, 4)
    assert type(plan.queries) is int and type(traj.duration) is float
    assert field.distance(traj(np.linspace(0, traj.duration, 500), derivative=0)).min() >= 0.35


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("bublestar", {}, "did you mean 'bubblestar'"),
        ("bubblestar", {"resolution": 0}, "resolution"),
        ("bubblestar", {"weight": -1}, "weight"),
        ("bubblestar", {"coarsen": 1.5}, "coarsen"),
        ("astar", {"taut": "no"}, "taut"),
        ("astar", {"step": 1}, "its options are"),
        ("rrt", {"goal_bias": 1}, "goal_bias"),
        ("rrt", {"seed": -1}, "seed"),
        ("rrtstar", {"iterations": 0}, "iterations"),
        ("rrtstar", {"time_s": np.nan}, "time_s"),
    ],
)
def test_bad_options(name, options, words):
    with pytest.raises(InputError, match=words):
        planners.create(name, **options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"field": np.zeros((4, 4))}, "not a field"),
        ({"start": (1, 1)}, "start"),
        ({"goal": (1, 1, np.nan)}, "goal"),
        ({"clearance": -1}, "clearance"),
        ({"goal": (1e6, 0, 0)}, "nodes apart"),
    ],
)
def test_bad_arguments(change, words):
    with pytest.raises(InputError, match=words):
        planners.create("bubblestar").plan(**{"field": Ball(), "start": START, "goal": GOAL, **change})


def test_a_corridor_from_a_path():
    field, path = room(), np.array([START, (3, 4.3, 1.5), (5, 4.3, 1.5), GOAL])
    assert_corridor(field, planners.corridor_from_path(field, path, 0.35), START, GOAL, 0.35)
    assert len(planners.corridor_from_path(field, [START], 0.35)) == 1
    with pytest.raises(InfeasibleError, match="no room"):
        planners.corridor_from_path(room(door=False), [START, GOAL], 0.35)
    with pytest.raises(InputError, match="at least one point"):
        planners.corridor_from_path(field, [], 0.35)
