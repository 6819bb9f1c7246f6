import numpy as np
import pytest
from planning_scenes import assert_flyable

from simharness import InfeasibleError, InputError
from simharness.benchmarks.measures.retiming import least_time, length_and_curvature
from simharness.trajectory import Trajectory, create, optimize, optimize_route
from simharness.trajectory.minco.solver import Fit
from simharness.trajectory.paper import solver as paper


def winding(seed, dim=3, count=12, radii=(0.15, 1.5), bend=0.6):
    """A random corridor, and a point in each of its end balls."""
    random = np.random.default_rng(seed)
    sizes = np.exp(random.uniform(*np.log(radii), count))
    centres, heading = [np.zeros(dim)], np.eye(dim)[0]
    for i in range(1, count):
        heading = heading + bend * random.normal(size=dim)
        heading /= np.linalg.norm(heading)
        centres.append(centres[-1] + heading * (sizes[i - 1] + sizes[i]) * random.uniform(0.3, 0.98))
    ends = [centres[i] + sizes[i] * random.uniform(-0.55, 0.55, dim) for i in (0, -1)]
    return np.column_stack([centres, sizes]), *ends


def straight(length, radius=1.0):
    return np.array([[x, 0, 0, radius] for x in np.arange(0, length + radius, radius)])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("radii", "v_max", "a_max"),
    [((0.15, 1.5), 4, 6), ((0.005, 3), 4, 6), ((0.3, 2), 0.3, 0.5), ((0.2, 2), 20, 30), ((5, 200), 4, 6)],
)
def test_random_corridors(dim, radii, v_max, a_max):
    for seed in range(12):
        corridor, start, goal = winding(seed, dim, 1 + 2 * seed, radii)
        flight = optimize(corridor, start, goal, v_max, a_max)
        assert_flyable(flight, corridor, start, goal, v_max, a_max)
        np.testing.assert_allclose([flight(0, order) for order in (1, 2, 3)], 0, atol=1e-9)


@pytest.mark.parametrize(("length", "radius"), [(40, 1.0), (40, 0.3), (90, 100.0), (1000, 2.0)])
def test_a_straight_flight_is_near_the_least_time(length, radius):
    least = length / 4 + 4 / 6
    assert least < optimize(straight(length, radius), (0, 0, 0), (length, 0, 0)).duration < 1.06 * least + 0.6


@pytest.mark.parametrize("radius", [0.1, 1.0, 100.0])
def test_a_fast_straight_flight_is_within_8_percent_of_bang_bang(radius):
    corridor = straight(88, radius)
    flight = optimize(corridor, (0, 0, 0), (88, 0, 0), 15, 20)
    assert_flyable(flight, corridor, (0, 0, 0), (88, 0, 0), 15, 20)
    assert flight.duration < 1.08 * (88 / 15 + 15 / 20)


def slalom(axis, radius=0.3):
    """60 m of small balls, with bends that cannot be taken at 10 m/s."""
    corridor = straight(60, radius)
    corridor[:, axis] = 1.5 * np.sin(corridor[:, 0] / 2.5)
    return corridor, corridor[0, :3], corridor[-1, :3]


def test_a_slalom_is_within_10_percent_of_a_retiming():
    flight = optimize(*slalom(1), 10, 15)
    assert_flyable(flight, *slalom(1), 10, 15)
    assert 1 < flight.duration / least_time(*length_and_curvature(flight), 10, 15) < 1.1


def test_crests_are_not_taken_in_free_fall():
    def hardest(axis):
        flight = optimize(*slalom(axis), 10, 15)
        return -flight(np.linspace(0, flight.duration, 999), 2)[:, axis].min()

    assert hardest(2) < 7 and hardest(1) > 14  # the same bends, lying flat


@pytest.mark.parametrize("downward", [None, 7.03, 9.0])
def test_a_dive_keeps_to_the_limit_on_downward_acceleration(downward):
    start = None if downward is None else [[0, 0, -1], [0, 0, -downward], [0, 0, 0]]
    flight = optimize([[0, 0, 0, 50]], (0, 0, 20), (0, 0, -20), 15, 20, start_derivatives=start)
    accelerations = flight(np.linspace(0 if downward is None else 0.4, flight.duration, 2000), 2)[:, 2]
    assert -7 * (1 if downward is None else 1.004) <= accelerations.min() < -6.5 and accelerations.max() > 19


def test_thrust_is_swung_round_no_faster_than_it_can_be_followed():
    moving = [[3, 0, 2], [12, 0, -4.5], [0, 0, 0]]
    flight = optimize([[0, 0, 0, 9]], (0, 0, 0), (2.5, 0, 0), 12, 20, start_derivatives=moving)
    times = np.linspace(0, flight.duration, 999)
    thrust = np.linalg.norm(flight(times, 2) + np.array([0, 0, 9.81]), axis=1) / 9.81
    assert (np.linalg.norm(flight(times, 3), axis=1) / thrust**1.5).max() < 90


def test_replanning_at_the_limits_never_fails_and_loses_no_time():
    corridor, start, goal = slalom(1, 0.5)
    state, clock, flown = np.vstack([start, np.zeros((3, 3))]), 0.0, []
    while state[0, 0] < 45:
        ahead = corridor[np.abs(corridor[:, 0] - state[0, 0] - 7) < 8]
        flight = optimize(ahead, state[0], ahead[-1, :3], 12, 20, start_derivatives=state[1:])
        state, clock = np.array([flight(0.15, order) for order in range(4)]), clock + 0.15
        flown.append(flight.until(0.15))
    flight = Trajectory.join(
        [*flown, optimize(corridor, state[0], goal, 12, 20, start_derivatives=state[1:])]
    )
    assert_flyable(flight, corridor, start, goal, 12, 20, over=0.004)
    assert flight.duration < 1.02 * optimize(corridor, start, goal, 12, 20).duration


def test_a_failing_optimiser_still_gives_a_safe_flight(monkeypatch):
    monkeypatch.setattr(Fit, "optimise", lambda fit, *_: fit.guess.controls.fill(99) or 1.0)
    corridor, start, goal = winding(3)
    flight = optimize_route([corridor, corridor[::-1]], [start, goal, start])
    assert_flyable(flight, corridor, start, start)
    assert np.linalg.norm(flight(np.cumsum(flight.durations)) - goal, axis=1).min() < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_optimiser_flies_from_rest_and_in_motion(seed):
    (corridor, start, goal), optimizer = winding(seed, 2 + seed % 2, radii=(0.4, 1.5)), create("minco_paper")
    first = optimizer.optimize(corridor, start, goal)
    state = np.array([first(0.5, order) for order in range(4)])
    second = optimizer.optimize(corridor, state[0], goal, start_derivatives=state[1:])
    assert_flyable(first, corridor, start, goal)
    assert_flyable(Trajectory.join([first.until(0.5), second]), corridor, start, goal, over=0.004)


def test_the_papers_optimiser_failing_still_gives_a_safe_flight(monkeypatch):
    monkeypatch.setattr(paper, "minimise", lambda *arguments: None)
    monkeypatch.setattr(paper, "peaks", failing_at_first(paper.peaks, paper.ROUNDS))
    corridor, start, goal = winding(3)
    with np.errstate(all="ignore"):
        assert_flyable(create("minco_paper").optimize(corridor, start, goal), corridor, start, goal)


def failing_at_first(peaks, count):
    failures = [np.inf] * count
    return lambda *arguments: peaks(*arguments) + (failures.pop() if failures else 0)


def test_replanning_from_anywhere_on_a_flight_is_continuous_through_jerk():
    failures = 0
    for seed in range(20):
        corridor, start, goal = winding(seed, radii=(0.4, 1.5), bend=0.4)
        first = optimize(corridor, start, goal)
        for time in np.linspace(0.05, 0.95, 5) * first.duration:
            state = np.array([first(time, order) for order in range(4)])
            try:
                second = optimize(corridor, state[0], goal, start_derivatives=state[1:])
            except InfeasibleError:
                failures += 1
                continue
            assert_flyable(Trajectory.join([first.until(time), second]), corridor, start, goal, over=0.01)
    assert failures == 0


def test_a_moving_start_turns_back():
    corridor, moving = straight(8, 2.0)[::-1], [[3, 0, 0], [0, 0, 0], [0, 0, 0]]
    for goal in [(0, 0, 0), (8, 0, 0), (8.2, 0, 0)]:
        flight = optimize(corridor, (8, 0, 0), goal, start_derivatives=moving)
        assert_flyable(flight, corridor, (8, 0, 0), goal, over=0.01)
        np.testing.assert_allclose([flight(0, order) for order in (1, 2, 3)], moving, atol=1e-9)


def test_too_fast_to_stop_is_infeasible():
    with pytest.raises(InfeasibleError, match=r"4\.00 m/s"):
        optimize([[0, 0, 0, 0.5]], (0, 0, 0), (0.2, 0, 0), start_derivatives=np.diag([4, 0, 0]))


def test_a_loop_passes_each_point_without_stopping():
    points = np.array([(0, 0, 0), (8, 0, 0), (8, 8, 1), (0, 8, 0), (0, 0, 0), (8, 0, 0)], float)
    corridors = [np.column_stack([np.linspace(*points[i : i + 2], 8), np.full(8, 1.2)]) for i in range(5)]
    flight = optimize_route(corridors, points)
    assert_flyable(flight, np.vstack(corridors), points[0], points[-1])
    knots = np.cumsum(flight.durations)
    for point in points[1:-1]:
        knots = knots[np.flatnonzero(np.linalg.norm(flight(knots) - point, axis=1) < 1e-9)[0] :]
        assert np.linalg.norm(flight(knots[0], 1)) > 1


@pytest.mark.parametrize(("count", "apart"), [(250, 2.0), (12, 0.2)])
def test_many_points_are_each_met_at_a_knot(count, apart):
    points = apart * np.column_stack([np.arange(count), np.sin(np.arange(count)) / 4, np.zeros(count)])
    flight = optimize_route([[[*point, 2 * apart]] for point in points[:-1]], points)
    knots = np.cumsum(flight.durations)
    gaps = np.linalg.norm(flight(knots)[:, None] - points[1:-1], axis=2)
    assert gaps.min(axis=0).max() < 1e-8 and (np.diff(gaps.argmin(axis=0)) > 0).all()
    assert np.linalg.norm(flight(knots[gaps.argmin(axis=0)], 1), axis=1).min() > 0.5


@pytest.mark.parametrize("before", [0.01, 0.1, 0.3])
def test_replanning_just_before_a_point_flies_on_through_it(before):
    corridors, points = [straight(12, 2.0)] * 2, np.array([(0, 0, 0), (6, 0.5, 0), (12, 0, 0)])
    first = optimize_route(corridors, points)
    state = np.array([first(first.duration / 2 - before, order) for order in range(4)])
    second = optimize_route(corridors, [state[0], *points[1:]], start_derivatives=state[1:])
    assert second.duration == pytest.approx(first.duration / 2 + before, rel=0.02)


def test_there_and_back_with_a_repeated_point():
    out, points = straight(6), [(0, 0, 0), (6, 0, 0), (6, 0, 0), (0, 0, 0)]
    flight = optimize_route([out, out[-1:], out[::-1]], points)
    assert_flyable(flight, out, points[0], points[-1])
    assert flight(np.linspace(0, flight.duration, 999))[:, 0].max() > 5.999


def test_utm_coordinates_give_the_same_flight():
    (corridor, start, goal), shift = winding(1), np.array([512_345.67, 5_412_345.89, 300])
    far = optimize(corridor + np.append(shift, 0), start + shift, goal + shift)
    assert_flyable(far, corridor + np.append(shift, 0), start + shift, goal + shift)
    assert far.duration == pytest.approx(optimize(corridor, start, goal).duration, rel=0.02)


@pytest.mark.parametrize("distance", [1e-8, 1e-4, 0.05, 1.0])
def test_tiny_moves_and_ends_on_the_boundary(distance):
    corridor, start, goal = np.array([[0, 0, 0, 1.0]]), (1, 0, 0), (1 - distance, 0, 0)
    flight = optimize(corridor, start, goal)
    assert_flyable(flight, corridor, start, goal)
    assert flight.duration < 2


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"corridor": np.ones((3, 5))}, InputError, "shape"),
        ({"corridor": [[0, 0, 0, -1]]}, InputError, "positive radii"),
        ({"corridor": [[np.nan, 0, 0, 1]]}, InputError, "finite"),
        ({"corridor": "wide"}, InputError, "numbers"),
        ({"start": (0, 0)}, InputError, "start"),
        ({"v_max": 0}, InputError, "v_max"),
        ({"a_max": np.inf}, InputError, "a_max"),
        ({"start_derivatives": np.zeros((2, 3))}, InputError, "start_derivatives"),
        ({"start_derivatives": np.diag([5, 0, 0])}, InfeasibleError, "speed at the start"),
        ({"corridor": np.empty((0, 4))}, InfeasibleError, "empty"),
        ({"corridor": straight(6)[::3]}, InfeasibleError, "balls 0 and 1"),
        ({"start": (0, 2, 0)}, InfeasibleError, "start is outside"),
        ({"goal": (9, 0, 0)}, InfeasibleError, "goal is outside"),
    ],
)
def test_bad_input(change, error, words):
    with pytest.raises(error, match=words):
        optimize(**{"corridor": straight(6), "start": (0, 0, 0), "goal": (6, 0, 0), **change})


def test_a_route_needs_one_more_point_than_corridors():
    with pytest.raises(InputError, match="need 2 points"):
        optimize_route([straight(6)], np.zeros((3, 3)))


def test_a_trajectory_evaluates_cuts_and_joins():
    coefficients = np.zeros((1, 8, 2))
    coefficients[0, 3, 0] = coefficients[0, 1, 1] = 1  # (t³, t)
    flight = Trajectory.join([Trajectory(coefficients, [3.0]).until(2), Trajectory.hold((8, 2), 1)])
    assert flight.duration == 3
    np.testing.assert_allclose(flight([-1, 1.5, 2.5, 9]), [(0, 0), (3.375, 1.5), (8, 2), (8, 2)])
    np.testing.assert_allclose(flight(1.5, derivative=2), (9, 0))
    for call in (lambda: flight(np.nan), lambda: flight(0, -1), lambda: Trajectory(coefficients, [-1])):
        with pytest.raises(InputError):
            call()


@pytest.mark.parametrize("time", [0.0, 0.3, 0.5, 1.1, 2.0, 9.0])
def test_the_rest_of_a_trajectory_is_the_same_curve(time):
    whole = Trajectory(np.random.default_rng(0).normal(size=(3, 8, 3)), [0.5, 1.0, 0.5])
    rest, times = whole.since(time), np.linspace(0.001, 2.2, 40)
    assert rest.duration == pytest.approx(max(2 - time, 0))
    for derivative in range(4):
        np.testing.assert_allclose(rest(times, derivative), whole(time + times, derivative), atol=1e-9)
