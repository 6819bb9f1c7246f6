import runpy
from pathlib import Path

import numpy as np
import pytest
from planning_scenes import GOAL, START, assert_corridor, assert_flyable, room

from simharness import InputError, PluginError, planners, trajectory

EXAMPLE = Path(__file__).parents[2] / "examples" / "roadmap_planner.py"
DETOUR = [START, (3, 4.3, 1.5), (5, 4.3, 1.5), GOAL]

pytestmark = pytest.mark.usefixtures("registries")


def answering(answer):
    @planners.register("fixed")
    class Fixed:
        def plan(self, field, start, goal, clearance):
            field.distance(np.ones((7, 3)))
            return answer

    return planners.create("fixed", seed=3, resolution=0.1)


def test_a_bare_path_gets_a_corridor_and_a_query_count():
    plan = answering(DETOUR).plan(room(), START, GOAL)
    assert plan.status == "success" and plan.queries == 7 + 2  # both ends are checked first
    assert_corridor(room(), plan.corridor, START, GOAL, 0.35)


def test_none_is_no_path():
    assert answering(None).plan(room(), START, GOAL).status == "no_path"


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ([START, GOAL], "collides"),
        ([START, (3, 3.3, 1.5), (5, 3.3, 1.5), GOAL], "collides"),
        ([START, (np.nan, 0, 0), GOAL], "NaN"),
        (DETOUR[::-1], "begins at"),
        (DETOUR[:-1], "ends at"),
        ([START, (1, 1, 9), (7, 1, 9), GOAL], "leaves the bounds"),
        ([], "shape"),
        (np.zeros((4, 2)), "shape"),
        ("a path", "neither an array"),
        (planners.Plan("success", np.array([START, GOAL]), np.array([[4, 1, 1, 9]]), 0), "collides"),
    ],
)
def test_a_wrong_answer_is_never_a_success(answer, words):
    with pytest.raises(PluginError, match=words):
        answering(answer).plan(room(), START, GOAL)


def test_a_subclass_of_a_built_in_planner_is_checked_too():
    @planners.register("straight")
    class Straight(type(planners.create("astar"))):
        def search(self, space, start, goal):
            return np.stack([start, goal])

    with pytest.raises(PluginError, match="collides"):
        planners.create("straight").plan(room(), START, GOAL)


def test_built_in_names_are_taken():
    with pytest.raises(InputError, match="built-in"):
        planners.register("astar")


@pytest.mark.parametrize(
    ("plan", "count", "words"),
    [
        (lambda field, start, goal, clearance: [start, goal], 2, "collides"),
        (lambda field, start, goal, clearance: None, 2, "found no path"),
        (lambda field, start, goal, clearance: 1 / 0, 3, "ZeroDivisionError"),
        (lambda field, start, goal: None, 3, "TypeError"),
        (None, 1, "no plan method"),
    ],
)
def test_check_planner_names_the_fault(plan, count, words):
    problems = planners.check_planner(type("Mine", (), {"plan": staticmethod(plan)}))
    assert len(problems) == count and all(words in problem for problem in problems)


def test_check_planner_passes_a_sound_planner():
    assert planners.check_planner("bubblestar") == []


@pytest.mark.slow
def test_the_example(capsys):
    assert len(EXAMPLE.read_text().splitlines()) < 40
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert capsys.readouterr().out == "no problems\n"
    planner = planners.create("roadmap", seed=5)
    plan = planner.plan(room(), START, GOAL)
    assert planner.seed == 5
    assert_flyable(trajectory.optimize(plan.corridor, START, GOAL), plan.corridor, START, GOAL)
