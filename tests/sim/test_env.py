import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from sim_scenes import box, clutter, world_of

from simharness import InputError
from simharness.sim.env import QuadrotorEnv

FLOOR = box([-20, -20, -1], [20, 20, 0])
SMALL = {"width": 32, "height": 24}
IDS = [f"simharness/{name}-v0" for name in ("Forest", "Garage", "Industrial", "Warehouse")]


@pytest.fixture(autouse=True)
def no_windows():
    import matplotlib

    matplotlib.use("Agg")


def episode(env, action, steps=1000):
    env.reset(seed=0)
    total = 0
    for _ in range(steps):
        observation, reward, terminated, truncated, info = env.step(action)
        assert observation in env.observation_space
        total += reward
        if terminated or truncated:
            break
    return observation, total, terminated, truncated, info


@pytest.mark.parametrize("env_id", IDS)
def test_check_env_has_no_complaints(env_id):
    with gym.make(env_id) as env, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(env.unwrapped)
    assert not [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    "options",
    [
        {"action_type": "rotors", "sensor": "lidar"},
        {"action_type": "thrust_torque", "sensor": "depth_noisy", "disturbances": {"gust": 1, "drift": 0.1}},
    ],
)
def test_check_env_with_other_options(options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(QuadrotorEnv(world_of(clutter()), **options), skip_render_check=True)


@pytest.mark.parametrize("env_id", IDS)
def test_vector_environments_agree(env_id):
    results = []
    for mode in ("sync", "async"):
        envs = gym.make_vec(env_id, 2, mode, sensor=SMALL)
        envs.reset(seed=0)
        results.append([envs.step(np.float32([[1, 0, 0, 0], [0, 1, 0, 1]]))[0] for _ in range(5)][-1])
        envs.close()
    for key in ("depth", "state", "goal"):
        np.testing.assert_array_equal(results[0][key], results[1][key])
        assert not np.array_equal(*results[0][key])


def test_two_environments_do_not_interfere():
    alone = episode(QuadrotorEnv(world_of(FLOOR), sensor=SMALL), [0, 1, 0, 0], 40)[0]
    walled = QuadrotorEnv(world_of(box([-9, 1, -9], [9, 2, 9])), sensor=SMALL, vehicle={"mass": 3})
    env = QuadrotorEnv(world_of(FLOOR), sensor=SMALL)
    for each in (walled, env):
        each.reset(seed=0)
    for _ in range(30):
        assert not env.step([0, 1, 0, 0])[2]
        hit = walled.step([0, 1, 0, 0])[2]
    walled.close()
    np.testing.assert_array_equal([env.step([0, 1, 0, 0]) for _ in range(10)][-1][0]["state"], alone["state"])
    assert hit
    with pytest.raises(gym.error.ClosedEnvironmentError):
        walled.step([0, 0, 0, 0])


def test_the_goal_pays_progress_and_a_bonus():
    observation, total, terminated, _, info = episode(
        QuadrotorEnv(world_of(FLOOR), sensor=SMALL), [0.5, 0, 0, 0]
    )
    assert terminated and info["is_success"] and observation["state"][7] == pytest.approx(2, abs=0.05)
    assert total == pytest.approx(4 - np.linalg.norm(observation["goal"]) + 10)


@pytest.mark.parametrize(("climb", "ending"), [(-1, "collided"), (1, "out_of_bounds")])
def test_crashing_or_leaving_terminates(climb, ending):
    env = QuadrotorEnv(world_of(FLOOR, reach=5), sensor=SMALL)
    _, total, terminated, truncated, info = episode(env, [0, 0, climb, 0])
    assert terminated and not truncated and info[ending] and not info["is_success"] and total < -10


@pytest.mark.parametrize(
    ("action_type", "action"),
    [("velocity", [0, 0, 0, 0]), ("thrust_torque", [-1 / 3, 0, 0, 0]), ("rotors", [-1 / 3] * 4)],
)
def test_hovering_until_the_time_limit(action_type, action):
    env = QuadrotorEnv(world_of(FLOOR), sensor=SMALL, action_type=action_type, max_seconds=1)
    observation, _, terminated, truncated, info = episode(env, action)
    assert truncated and not terminated and info["time"] == 1
    np.testing.assert_allclose(observation["state"][:3], [0, 0, 1], atol=1e-6)


@pytest.mark.parametrize("axis", range(3))
def test_a_torque_turns_its_own_axis(axis):
    env = QuadrotorEnv(world_of(FLOOR), sensor=SMALL, action_type="thrust_torque")
    rates = episode(env, [0, *np.eye(3)[axis] / 10], 3)[0]["state"][10:]
    np.testing.assert_allclose(rates / np.linalg.norm(rates), np.eye(3)[axis], atol=1e-6)


def test_scan_is_the_observed_depth_held_at_the_sensors_rate():
    world = world_of(clutter())
    env = QuadrotorEnv(world, sensor={**SMALL, "rate_hz": 10})
    images = [env.reset()[0]["depth"]]
    for _ in range(7):
        images.append(env.step([-1, 0, 0, 1])[0]["depth"])
        np.testing.assert_array_equal(np.minimum(env.scan().depth, 8), images[-1])
        assert world.distance(env.scan().world_points).max() < 1e-3
    assert [i for i in range(1, 8) if not np.array_equal(images[i], images[i - 1])] == [3, 6]


def test_rendering_shows_the_vehicle_and_the_world():
    env = QuadrotorEnv(world_of(FLOOR), render_mode="rgb_array")
    env.reset()
    red, _, blue = np.moveaxis(env.render().astype(int), 2, 0)
    assert red.shape == (360, 480) and 200 < (red > 3 * blue).sum() < 5000
    assert blue[0].mean() > blue[-1].mean() + 50  # sky above, ground below


@pytest.mark.parametrize(
    "options",
    [
        {"action_type": "warp"},
        {"sensor": "sonar"},
        {"vehicle": {"mas": 1}},
        {"action_hz": 7},
        {"max_seconds": -1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        QuadrotorEnv(world_of(FLOOR), **options)


def test_bad_calls_are_refused():
    env = QuadrotorEnv(world_of(FLOOR), sensor=SMALL)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0, 0, 0])
    env.reset()
    for action in ([0, 0, 0], [0, np.nan, 0, 0]):
        with pytest.raises(InputError, match="action"):
            env.step(action)
    with pytest.raises(InputError, match="layout"):
        QuadrotorEnv("forest", layuot=1)
