from functools import partial

import numpy as np
import pytest
from sim_scenes import box, camera_pose
from task_helpers import perform, room

from simharness import InputError, Scan, check_navigator, navigation
from simharness.core.camera import intrinsics_from_fov
from simharness.navigation.primitives import Primitives
from simharness.navigation.primitives.frames import Frames
from simharness.sim.config import SensorConfig
from simharness.sim.depth_camera import DepthCamera
from simharness.sim.presets import SENSORS

BOUNDS, START, GOAL = [[-5, -5, 0], [40, 5, 3]], np.array([0, 0, 1.5]), [35, 0, 1.5]
INTRINSICS = intrinsics_from_fov(160, 120, 87)


def image(depth):
    return lambda pose: np.full((120, 160), depth)


def fly(navigator, seconds, render, frames_until=np.inf, goal=GOAL):
    """With perfect tracking, at 100 Hz, off the navigator's own rate. Rows of position to acceleration."""
    navigator.set_goal(goal)
    now, rows = navigation.Setpoint(START, np.zeros(3), np.zeros(3), 0.0), []
    for step in range(seconds * 100):
        if step % 10 == 0 and step < 100 * frames_until:
            pose = camera_pose(now.position, now.yaw)
            navigator.observe(Scan.from_depth(render(pose), INTRINSICS, pose, 4.0), step / 100)
        now = navigator.update(step / 100, now.position, now.velocity, now.yaw)
        rows.append([*now.position, *now.velocity, *now.acceleration])
    return np.array(rows)


def test_it_passes_the_check():
    assert check_navigator("primitives") == []


@pytest.mark.parametrize("sensor", ["depth_noisy", "lidar"])
def test_it_flies_around_a_wall(sensor):
    small = {"width": 160, "height": 120} if sensor != "lidar" else {"width": 256}
    config = SensorConfig(**vars(SENSORS[sensor]) | small | {"rate_hz": 10})
    outcome = perform(
        room(), "navigate", sensor=config, make_navigator=partial(navigation.create, "primitives")
    )
    assert outcome.status == "success"
    assert outcome.metrics["flight/min_clearance_m"] > 0.3
    assert outcome.metrics["flight/tracking_rmse_m"] < 0.01


@pytest.mark.parametrize(("v_max", "a_max"), [(4, 6), (1, 0.8), (3, 15)])
def test_its_reference_is_smooth_and_uses_the_limits_without_passing_them(v_max, a_max):
    navigator = Primitives(BOUNDS, v_max=v_max, a_max=a_max)
    rows = fly(navigator, 9, image(np.inf), goal=[3 * v_max, 1, 2])
    velocity, acceleration = (np.gradient(rows[:, at : at + 3], 0.01, axis=0) for at in (0, 3))
    np.testing.assert_allclose(velocity, rows[:, 3:6], atol=0.01)
    np.testing.assert_allclose(acceleration, rows[:, 6:], atol=0.3)
    assert 0.9 * v_max < np.linalg.norm(rows[:, 3:6], axis=1).max() <= v_max
    assert np.linalg.norm(rows[:, 6:], axis=1).max() <= a_max
    assert navigator.status == "arrived" and np.linalg.norm(rows[-1, :3] - [3 * v_max, 1, 2]) <= 0.1


def test_it_can_always_stop_in_what_it_has_seen():
    """The limit allows 12 m/s, which would take 12 m to stop from, and the camera reaches 4 m."""
    rows = fly(Primitives(BOUNDS, v_max=12), 8, image(np.inf), frames_until=3)
    assert rows[290, 3] > 3 and not rows[-1, 3:].any()
    assert rows[:, 0].max() <= rows[290, 0] + 4 - 0.2


@pytest.mark.parametrize("depth", [0, np.nan, -np.inf])
def test_pixels_that_say_nothing_are_not_free_space(depth):
    navigator = Primitives(BOUNDS, patience_s=2)
    rows = fly(navigator, 5, image(depth))
    assert np.linalg.norm(rows[:, :3] - START, axis=1).max() <= 0.35 - 0.2
    assert navigator.status == "no_path"


def test_it_gives_up_before_a_wall_with_no_way_round():
    wall, navigator = box([3, -9, -9], [3.2, 9, 9]), Primitives(BOUNDS, patience_s=4)
    camera = DepthCamera(wall.vertices, wall.faces, SensorConfig(width=160, height=120))
    rows = fly(navigator, 13, camera.render)
    assert navigator.status == "no_path" and 1 < rows[:, 0].max() < 3 - 0.33
    assert (rows[:, :3] >= BOUNDS[0]).all() and (rows[:, :3] <= BOUNDS[1]).all()


def test_a_wire_is_an_obstacle_and_a_flying_pixel_is_not():
    depth, frames = np.full((120, 160), np.inf), Frames(2, 0.1, 8)
    depth[:, 80], depth[60, 20] = 2, 3
    frames.add(Scan.from_depth(depth, INTRINSICS, np.eye(4), 8))
    ghost = 3 * np.linalg.solve(INTRINSICS, [20, 60, 1])
    wire, nothing = frames.distance(np.array([[0, 0, 2], ghost]), 1.0)
    assert wire < 0.1 and nothing == 1


def test_it_forgets_all_but_the_latest_frames():
    frames, first = Frames(3, 0.1, 8), np.array([[0, 0, 2.0]])
    remembered = []
    for step in range(6):
        pose = np.eye(4)
        pose[2, 3] = 0.6 * step
        frames.add(Scan.from_depth(np.full((120, 160), np.nan if step else 2.1), INTRINSICS, pose, 8))
        remembered.append((frames.have_seen(first)[0], frames.distance(first, 1.0)[0] < 1))
    assert remembered == [(True, True)] * 4 + [(False, False)] * 2


def test_bad_arguments_leave_it_usable():
    navigator = Primitives(BOUNDS)
    navigator.update(1, START, [0, 0, 0], 0)
    for call in (
        lambda: navigator.update(0.5, START, [0, 0, 0], 0),
        lambda: navigator.update(2, START * np.nan, [0, 0, 0], 0),
        lambda: navigator.set_goal([99, 0, 1]),
        lambda: navigator.observe(np.ones((4, 4)), 1),
        lambda: Primitives(BOUNDS, a_max=0),
    ):
        with pytest.raises(InputError):
            call()
    np.testing.assert_array_equal(navigator.update(1.5, START, [0, 0, 0], 0).position, START)
