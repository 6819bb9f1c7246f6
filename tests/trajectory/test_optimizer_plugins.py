import inspect
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy.interpolate import BPoly, PPoly, make_interp_spline

from simharness import InfeasibleError, InputError, PluginError, trajectory
from simharness.trajectory import Trajectory, check_optimizer
from simharness.trajectory.catalogue import as_optimizer

CORRIDOR = np.array([(x, 0, 1, 0.7) for x in range(5)], float)
START, GOAL = CORRIDOR[0, :3], CORRIDOR[-1, :3]
WAIST = np.sqrt(0.7**2 - 0.5**2)  # the corridor's radius between two balls
Hops = runpy.run_path(str(Path(__file__).parents[2] / "examples/hop_optimizer.py"))["HopOptimizer"]


class Answers:
    def __init__(self, answer):
        self.answer = answer

    def optimize(self, corridor, start, goal, v_max, a_max, start_derivatives):
        corridor[:, 3] = 99
        return self.answer() if inspect.isfunction(self.answer) else self.answer


def verified(answer, v_max=4.0, a_max=6.0, **start):
    return as_optimizer(Answers(answer)).optimize(CORRIDOR, START, GOAL, v_max, a_max, **start)


def cubic(seconds=4.0, start=START, goal=GOAL):
    """One piece for five balls. Over 4 m in 4 s it peaks at 1.5 m/s and 1.5 m/s²."""
    return BPoly(np.array([start, start, goal, goal])[:, None], [0, seconds])


def test_ours_and_the_example_pass_the_check():
    assert check_optimizer("minco") == check_optimizer(Hops) == check_optimizer(Hops(0.99)) == []
    assert "exceeds" in check_optimizer(Hops(1.5))[0]
    assert "gave up" in check_optimizer(Answers(None))[0]
    assert "no optimize method" in check_optimizer(object)[0]


@pytest.mark.parametrize("method", ["optimize", "optimize_route"])
def test_our_own_trajectories_pass_the_audit(method):
    wrapper = type("Wrapper", (), {method: staticmethod(getattr(trajectory, method))})
    assert check_optimizer(wrapper) == []
    rng, far = np.random.default_rng(0), np.array([5e5, 4e6, 0])
    for dim in (2, 3) * 4:
        centres = np.cumsum(rng.uniform(-0.2, 0.5, (12, dim)), axis=0) + far[:dim]
        case = np.column_stack([centres, rng.uniform(0.45, 0.9, 12)]), centres[0], centres[-1]
        moving = {"start_derivatives": rng.uniform(0, 0.4, (3, dim))}
        found = as_optimizer(wrapper()).optimize(*case, **moving)
        assert found.duration == pytest.approx(trajectory.optimize(*case, **moving).duration, rel=0.05)


@pytest.mark.parametrize("degree", [3, 5, 9, 15])
def test_any_degree_and_any_of_scipys_forms_is_flown_as_given(degree):
    points = np.linspace(START, GOAL, degree - 1) + np.random.default_rng(0).uniform(
        -0.2, 0.2, (degree - 1, 3)
    )
    curve = BPoly(np.vstack([START, START, points[1:-1], GOAL, GOAL])[:, None], [1, 7])
    times = np.linspace(0, 6, 500)
    spline = make_interp_spline(times[::499], [START, GOAL], bc_type="clamped")
    for given, begins in ((curve, 1), (PPoly.from_bernstein_basis(curve), 1), (spline, 0)):
        found = verified(given)
        assert found.coefficients.shape[1] == 8
        np.testing.assert_allclose(found(times), given(times + begins), atol=1e-6)
        np.testing.assert_allclose(found(times, 1), given(times + begins, 1), atol=1e-5)


def test_the_limits_are_exact():
    verified(cubic(), 1.5001, 1.5001)
    with pytest.raises(PluginError, match="exceeds v_max"):
        verified(cubic(), 1.4999, 1.5001)
    with pytest.raises(PluginError, match="exceeds a_max"):
        verified(cubic(), 1.5001, 1.4999)


def test_the_corridor_is_judged_as_dense_sampling_judges_it():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(150):
        middle = np.linspace(START, GOAL, 6)[1:-1] + rng.normal(0, 0.6, (4, 3))
        curve = BPoly(np.vstack([START, START, middle, GOAL, GOAL])[:, None], [0, 20])
        apart = np.linalg.norm(curve(np.linspace(0, 20, 4000))[:, None] - CORRIDOR[:, :3], axis=2)
        verdicts.append(apart.min(axis=1).max() <= 0.7)
        if verdicts[-1]:
            verified(curve)
        else:
            with pytest.raises(PluginError, match="leaves the corridor"):
                verified(curve)
    assert 30 < sum(verdicts) < 120


def test_a_graze_too_brief_for_sampling_is_caught():
    def past_the_waists(offset):
        ends = np.array([START, GOAL]) + np.array([0, offset, 0])
        return as_optimizer(Answers(cubic(4, *ends))).optimize(CORRIDOR, *ends)

    past_the_waists(WAIST - 2e-5)
    with pytest.raises(PluginError, match="leaves the corridor"):
        past_the_waists(WAIST + 2e-5)


def halves(gap):
    first, second = cubic(4, goal=(START + GOAL) / 2), cubic(4, (START + GOAL) / 2 + gap)
    return BPoly(np.hstack([first.c, second.c]), [0, 4, 8])


KINKED = BPoly(
    np.array([[START, START, (1, 0, 1), (2, 0, 1)], [(2, 0, 1)] * 2 + [GOAL] * 2]).swapaxes(0, 1), [0, 4, 8]
)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (cubic(start=START + 0.001), "starts with its position off"),
        (cubic(goal=GOAL - 0.001), "ends with its position off"),
        (Trajectory([[START, (1, 0, 0)]], [4]), "velocity off by 1 m/s"),
        (halves(0.001), "jumps in position"),
        (KINKED, "jumps in velocity by 0.75 m/s at 4.000 s"),
        (cubic(1e6), "past the limits"),
        (cubic(4, START[:2], GOAL[:2]), "is 2D"),
        (cubic(goal=GOAL * np.nan), "finite"),
        (Trajectory(np.full((1, 8, 3), 1e300), [100]), "overflows"),
        ([START, GOAL], "must be a Trajectory"),
        (lambda: Trajectory([], []), "raised InputError"),
    ],
)
def test_a_faulty_trajectory_is_never_returned(answer, words):
    with pytest.raises(PluginError, match=words):
        verified(answer)


def test_a_moving_start_is_honoured_or_declined():
    moving = {"start_derivatives": [(1, 0, 0), (0, 0, 0), (0, 0, 0)]}
    with pytest.raises(PluginError, match="starts with its velocity off"):
        verified(cubic(), **moving)
    with pytest.raises(InfeasibleError, match="only from rest"):
        as_optimizer(Hops()).optimize(CORRIDOR, START, GOAL, **moving)


def test_a_route_must_pass_its_via_point():
    route = [CORRIDOR[:3], CORRIDOR[2:]], [START, (2, 0.3, 1), GOAL]
    found = as_optimizer(Hops()).optimize_route(*route)
    assert np.linalg.norm(found(np.cumsum(found.durations)) - route[1][1], axis=1).min() < 1e-9
    shortcut = type("Shortcut", (), {"optimize_route": lambda *arguments: halves(0)})
    with pytest.raises(PluginError, match="point 1 of the route"):
        as_optimizer(shortcut()).optimize_route(*route)


def test_the_callers_bad_input_is_not_blamed_on_the_plug_in():
    with pytest.raises(InputError, match="v_max"):
        verified(cubic(), v_max=-1)
    with pytest.raises(InfeasibleError, match="do not overlap"):
        as_optimizer(Hops()).optimize(CORRIDOR[::2], START, GOAL)


def test_a_trajectory_takes_other_degrees():
    for terms in (2, 12):
        coefficients = np.random.default_rng(0).normal(size=(terms, 3))
        times = np.linspace(0, 1.2, 50)
        expected = polynomial.polyval(times, coefficients).T
        np.testing.assert_allclose(Trajectory([coefficients], [1.2])(times), expected, atol=2e-7)
