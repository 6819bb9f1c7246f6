import math
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from navigation_scenes import BOUNDS, GOAL, START, Flight, camera, lidar

from simharness import InputError, Scan, Setpoint, mappers, planners, trajectory
from simharness.core.seen import SeenSpace
from simharness.navigation import Navigator
from simharness.navigation.belief.filters import with_beams_bridged

STILL = START, np.zeros(3), 0.0


def assert_arrives(flight, goal=GOAL, **options):
    assert flight.run(**options) == "arrived", flight.navigator.message
    assert np.allclose(flight.state[0], goal, atol=1e-3) and flight.speed == 0 and flight.gap() > 0.2
    flight.assert_smooth()


@pytest.mark.parametrize(
    "sense",
    [camera(), camera(fov_deg=45), lidar(columns=240), lidar(fov_deg=60, rows=12, columns=120)],
    ids=["camera", "narrow camera", "narrow lidar", "sparse lidar"],
)
def test_it_goes_round_a_pillar_from_scans_alone(sense):
    assert_arrives(Flight(sense))


def test_stages_may_be_instances():
    mapper = mappers.create("octomap")
    assert_arrives(
        Flight(None, mapper, planner=planners.create("astar"), optimizer=trajectory.create("minco"))
    )
    assert mapper.distance([3.5, 0, 1.5])[0] == pytest.approx(0.5, abs=0.1)


def test_any_clock_and_control_rate_will_do():
    rng = np.random.default_rng(0)
    assert_arrives(Flight(t=1.8e9), step=lambda: rng.choice([0.001, 0.0037, 0.013, 0.041]))


def test_it_takes_over_a_moving_vehicle_without_a_jump():
    flight = Flight(velocity=[1, -1.5, 0])
    assert_arrives(flight)
    assert np.allclose(flight.setpoints[0].position, START)
    assert np.allclose(flight.setpoints[0].velocity, [1, -1.5, 0])


def test_a_new_goal_in_flight_and_another_after_arrival():
    flight = Flight()
    flight.speed_up()
    for goal in ([1.5, 2, 1.5], GOAL):
        flight.navigator.set_goal(goal)
        assert flight.navigator.status != "arrived"
        assert_arrives(flight, goal)


def test_it_does_not_fly_on_to_an_abandoned_goal():
    """The new goal is inside a wall, so there is no route to turn on to."""
    flight = Flight(camera([np.array([[4, 2, -1], [9, 3, 4]])]), v_max=1.5, start_clear=0.8)
    flight.speed_up(1.0)
    turned_at = flight.state[0][0]
    flight.navigator.set_goal([4.2, 2.1, 1.5])
    assert flight.run() == "no_path" and flight.navigator.reason in ("goal_blocked", "no_way")
    assert flight.column("position")[:, 0].max() < turned_at + 1.5
    flight.navigator.set_goal(START)
    assert_arrives(flight, START)


def test_a_goal_that_is_set_at_every_step_is_reached():
    flight = Flight()
    while flight.t < 20 and flight.navigator.status != "arrived":
        flight.navigator.set_goal(GOAL - [0, max(3 - flight.t, 0) / 2, 0])
        flight.step()
    assert_arrives(flight)


def test_a_goal_that_jitters_is_still_looked_for_and_reached():
    flight, rng = Flight(camera(fov_deg=60)), np.random.default_rng(0)
    while flight.t < 25 and flight.run(0.1) != "arrived":
        flight.navigator.set_goal(GOAL + rng.normal(0, 0.001, 3))
    assert flight.navigator.status == "arrived"


def test_it_stops_short_when_a_wall_appears_across_its_trajectory():
    flight, wall = Flight(camera(boxes=()), start_clear=1.0), np.array([[6.0, -9, -9], [6.3, 9, 9]])
    flight.speed_up(2.0)
    assert flight.state[0][0] < 3
    flight.sense = camera(boxes=(wall,))
    flight.coast(4)
    assert flight.speed == 0 and flight.state[0][0] < 6 and flight.gap(wall) > 0.25


def test_start_clear_does_not_follow_a_vehicle_that_is_carried_elsewhere():
    wall = np.array([[7.0, -9, -9], [7.3, 9, 9]])
    flight = Flight(camera(boxes=(), dark=(wall,)))
    flight.navigator = Navigator(BOUNDS, "octomap", start_clear=3.0)
    flight.step()
    flight.state = np.array([6.0, 0, 1.5]), np.zeros(3), 0.0
    flight.step()
    flight.navigator.set_goal(GOAL)
    flight.coast(5)
    assert flight.gap(wall) > 0.2


@pytest.mark.parametrize("before_any_update", [False, True])
def test_a_frame_from_another_clock_does_not_shut_out_the_rest(before_any_update):
    flight = Flight()
    if before_any_update:
        flight.navigator.observe(flight.sense(START, 0.0), 1.7e9)
    flight.navigator.update(0.0, *STILL)
    with pytest.raises(InputError, match="far ahead"):
        flight.navigator.observe(flight.sense(START, 0.0), 1.8e9)
    flight.speed_up()


def test_it_starts_again_from_a_vehicle_that_is_elsewhere():
    flight = Flight()
    flight.speed_up()
    flight.state = np.array([2.0, -2.2, 1.2]), np.zeros(3), 1.0
    flight.times, flight.setpoints = [], []
    assert_arrives(flight)
    assert np.allclose(flight.setpoints[0].position, [2.0, -2.2, 1.2]) and flight.navigator.restarts == 1


def test_it_has_not_arrived_until_the_vehicle_has():
    flight = Flight(goal=[2, 0, 1.5])
    assert flight.run() == "arrived"
    flight.navigator.update(flight.t, [2, 0.6, 1.5], [0, 0, 0], 0)
    assert flight.navigator.status == "flying"


@pytest.mark.parametrize("side", [1, -1], ids=["ahead", "behind"])
def test_it_keeps_off_a_near_wall_that_reads_zero(side):
    wall = np.sort([[1 + 0.45 * side, -9, -9], [1 + 0.6 * side, 9, 9]], axis=0)
    flight = Flight(camera((), dark=[wall]), goal=[1 + 0.95 * side, 0, 1.5])
    assert flight.run(12) != "arrived" and flight.gap(wall) > 0.2


def test_it_keeps_off_a_dark_ledge_that_it_can_see_over():
    ledge = np.array([[1.7, -9, -9], [3, 9, 1.38]])
    flight = Flight(camera((), dark=[ledge]))
    flight.run(12)
    assert flight.gap(ledge) > 0.2


def test_gaps_between_beams_are_bridged_but_a_dark_pole_is_not():
    whole = lidar((), fov_deg=60, rows=16, columns=120)(np.zeros(3), 0)
    lit = whole.misses[np.abs(np.arctan2(whole.misses[:, 1], whole.misses[:, 0])) > math.radians(4)]
    seen = SeenSpace([[-5, -5, -2], [5, 5, 2]])
    seen.integrate(with_beams_bridged(Scan.from_points([], whole.pose, lit)))
    assert seen.contains(np.random.default_rng(0).uniform([-4, -2, -1], [-3, 2, 1], (500, 3))).all()
    assert not seen.contains([4, 0, 0])[0]


def test_it_stays_put_when_every_pixel_is_zero():
    def blank(position, yaw):
        scan = camera()(position, yaw)
        return Scan.from_depth(np.zeros((48, 64)), scan.intrinsics, scan.pose, 6.0)

    flight = Flight(blank)
    assert flight.run() == "no_path" and (flight.column("position") == START).all()


def test_it_comes_to_rest_and_says_so_when_frames_stop_then_goes_on():
    flight = Flight(v_max=2.0)
    flight.speed_up()
    sense, flight.sense = flight.sense, None
    assert flight.coast(6) == "no_path" and flight.navigator.reason == "no_frames"
    assert flight.speed == 0 and flight.stayed_in_observed_space()
    flight.sense = sense
    assert_arrives(flight)


def test_it_hovers_without_a_goal():
    navigator = Navigator(BOUNDS, "octomap")
    for t in (0, 0.5):
        navigator.observe(camera()(START, 0), t)
        setpoint = navigator.update(t, START, [0.01, 0, 0], 0.3)
        assert (setpoint.position == START).all() and setpoint.yaw == 0.3 and navigator.status == "looking"


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": [[0, 0, 0], [1, 0, 1]]},
        {"bounds": [[0, 0, 0], [1e4, 1e4, 100]]},
        {"mapper": "orin"},
        {"mapper": object()},
        {"mapper": SimpleNamespace(integrate=print, distance=print, max_distance=0.3)},
        {"planner": None},
        {"optimizer": 3},
        {"radius": 0.5},
        {"v_max": math.nan},
        {"a_max": 0},
        {"seed": "one"},
        {"unknown": "maybe"},
        {"blank": "sky"},
        {"a_emergency": -1},
        {"start_clear": -1},
        {"frame_timeout": math.nan},
        {"yaw_rate_max": 0},
        {"thrust_max": 10.0},
        {"tuning": {"memory": 1}},
        {"tuning": [1]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("optimizer", "optimi")):
        Navigator(**{"bounds": BOUNDS, "mapper": "octomap"} | options)


def test_bad_calls_in_flight_change_nothing():
    flight, undisturbed = Flight(), Flight()
    flight.speed_up()
    navigator, t, (position, velocity, yaw) = flight.navigator, flight.t, flight.state
    for call, *arguments in [
        (navigator.set_goal, [20, 0, 1.5]),
        (navigator.set_goal, [1, math.nan, 1]),
        (navigator.set_goal, [1, 1]),
        (navigator.set_goal, GOAL, [[1, 9, 1]]),
        (navigator.set_goal, START, (), "yes"),
        (navigator.relocalize, 2 * np.eye(4)),
        (navigator.relocalize, np.diag([1, -1, -1, 1])),
        (navigator.observe, np.ones((4, 4)), t),
        (navigator.observe, camera()(START, 0), t - 1),
        (navigator.observe, camera()(START, 0), math.inf),
        (navigator.update, t - 1, position, velocity, yaw),
        (navigator.update, t + 1e12, position, velocity, yaw),
        (navigator.update, None, position, velocity, yaw),
        (navigator.update, t + 5, position * math.nan, velocity, yaw),
        (navigator.update, t + 5, position, velocity + 1e9, yaw),
        (navigator.update, t + 5, position, velocity, math.nan),
    ]:
        with pytest.raises(InputError):
            call(*arguments)
    assert flight.run() == undisturbed.run() == "arrived"
    assert np.array_equal(flight.column("position"), undisturbed.column("position"))


def test_a_setpoint_is_the_callers_to_write_over():
    navigator = Navigator(BOUNDS, "octomap")
    navigator.update(0, *STILL).position[:] = 0
    assert (navigator.update(0.1, *STILL).position == START).all()


def test_a_setpoint_coerces_and_checks_its_fields():
    setpoint = Setpoint([1, 2, 3], (0, 0, 0), np.zeros(3, np.float32), 1)
    assert setpoint.position.dtype == setpoint.acceleration.dtype == float and type(setpoint.yaw) is float
    for bad in ([1, 2], np.array([1, 2, np.inf]), "abc", None):
        with pytest.raises(InputError, match="velocity"):
            Setpoint([1, 2, 3], bad, [0, 0, 0], 0)


def test_it_loads_no_simulator():
    heavy = {"pybullet", "hydra", "omegaconf", "wandb"}
    code = f"import sys, simharness.navigation; print(*{heavy} & set(sys.modules))"
    assert not subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip()


def test_it_reads_no_clock():
    """Planners time their own corridors; no call to a clock may come from this package."""
    flight, callers = Flight(), set()

    def spy(frame, event, called):
        if event == "c_call" and getattr(called, "__module__", "") == "time" and called.__name__ != "sleep":
            callers.add(frame.f_globals["__name__"])

    sys.setprofile(spy)
    try:
        status = flight.run()
    finally:
        sys.setprofile(None)
    assert status == "arrived" and not [name for name in callers if name.startswith("simharness.navigation")]
