import runpy
from pathlib import Path

import numpy as np
import pytest

from simharness import Setpoint, check_navigator, navigation

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_rotorpy_follows_the_setpoints_to_a_goal_behind_a_pillar():
    example = runpy.run_path(str(EXAMPLES / "rotorpy_flight.py"))
    status, track = example["fly"]("octomap")
    assert status == "arrived" and np.linalg.norm(track[-1] - example["GOAL"]) < 0.25
    assert np.linalg.norm(track - np.clip(track, *example["PILLAR"]), axis=1).min() > 0.2


@pytest.fixture
def straight(registries):
    return runpy.run_path(str(EXAMPLES / "straight_navigator.py"))["Straight"]


def test_the_example_and_our_own_pass_the_check(straight):
    assert "straight" in navigation.names() and check_navigator("straight") == []
    assert check_navigator(lambda bounds: navigation.Navigator(bounds, "octomap", v_max=2, a_max=4)) == []


@pytest.mark.parametrize(
    ("update", "problem"),
    [
        (lambda self, t, position, velocity, yaw: (position, velocity), "returned tuple, not a Setpoint"),
        (
            lambda self, t, position, velocity, yaw: Setpoint(position * np.nan, velocity, velocity, 0),
            "finite",
        ),
        (lambda self, t, position, velocity, yaw: 1 / 0, "ZeroDivisionError"),
        (lambda self, t, position, velocity, yaw: Setpoint(self.goal, velocity, velocity, 0), "jumps"),
        (lambda self, t, position, velocity, yaw: Setpoint(position - 0.02, velocity, velocity, 0), "wall"),
        (None, "no update method"),
    ],
)
def test_the_check_names_a_fault(straight, update, problem):
    assert problem in " ".join(check_navigator(type("Faulty", (straight,), {"update": update})))


def test_the_check_holds_a_navigator_to_its_limits(straight):
    problems = " ".join(check_navigator(lambda: straight(0.35, 5.0, 20.0)))
    assert "v_max" in problems and "a_max" in problems
