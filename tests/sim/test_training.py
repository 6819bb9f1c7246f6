import copy
import pickle
import runpy
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import trimesh
from gymnasium.utils.env_checker import check_env
from sim_scenes import box, world_of
from task_helpers import perform, room

from simharness import InputError
from simharness.sim.config import SensorConfig
from simharness.sim.env import QuadrotorEnv
from simharness.worlds.movers import gaps

SMALL = {"width": 16, "height": 12}
SHORT = {"randomize": True, "route_m": (2, 4)}


def test_drawn_routes_follow_the_seed_and_keep_to_the_start_s_side_of_a_wall():
    wall = box([4.83, 3, 0], [5.14, 6, 3])
    env = QuadrotorEnv(room((wall.vertices, wall.faces)), **SHORT, sensor=SMALL)
    ends = []
    for seed in (*range(40), 0):
        observation, info = env.reset(seed=seed)
        ends.append([observation["state"][:3], observation["state"][:3] + observation["goal"]])
        assert not info["collided"]
    ends = np.array(ends)
    assert np.array_equal(ends[0], ends[-1]) and len(np.unique(ends[:, 0], axis=0)) > 30
    assert ends[..., 0].max() < 4.83 and env.world.distance(ends.reshape(-1, 3)).min() > 0.6
    assert np.abs(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) - 3).max() <= 1
    while not (step := env.step([*(env.world.goal - env.state[:3]) / 8, 0]))[2]:
        pass
    assert step[-1]["is_success"]


def test_each_drawn_layout_is_the_one_that_is_seen_and_its_movers_cross_the_drawn_route():
    options = {"layout": [1, 2], "movers": 2, "sensor": SMALL, "route_m": (6, 9)}
    with QuadrotorEnv("warehouse", randomize=True, **options) as env:
        meshes = set()
        for seed in range(6):
            env.reset(seed=seed)
            world, capsules = env.world, env.traffic.capsules(np.arange(0, 30, 0.1))
            meshes.add(world.vertices.tobytes())
            assert world.distance(env.sense().exact.world_points).max() < 1e-3
            assert len(world.movers) == 2 and gaps(world.start, capsules).min() > 1.3
            assert gaps((world.start + world.goal) / 2, capsules).min(axis=0).max() < 5
    assert len(meshes) == 2


def test_egocentric_observations_and_actions_do_not_depend_on_the_heading():
    def flown(yaw):
        turn = trimesh.transformations.rotation_matrix(yaw, [0, 0, 1])
        world = world_of(box([4, -9, -9], [5, 9, 1]).apply_transform(turn), goal=turn[:3, :3] @ [3, 1, 2])
        env = QuadrotorEnv(world, observation="egocentric")
        return env.reset(options={"yaw": yaw})[0], [env.step([0.25, -0.5, 0, 0])[0] for _ in range(45)][-1]

    (first, last), (_, turned) = flown(0), flown(2.0)
    assert first["depth"].shape == (1, 48, 64) and first["depth"].dtype == np.uint8
    assert first["depth"][0, 0, 0] == 255 and first["depth"][0, 40, 32] == 128
    assert np.allclose(first["goal"], [3, 1, 1]) and np.allclose(turned["velocity"], [1, -2, 0], atol=0.05)
    assert np.allclose(last["goal"], turned["goal"], atol=1e-3)


def test_check_env_passes_the_training_options():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = QuadrotorEnv(room(), observation="egocentric", conditions="field", **SHORT)
        check_env(env, skip_render_check=True)


@pytest.mark.parametrize("sensor", ["depth", "lidar"])
def test_a_copy_flies_on_as_the_original_does_and_outlives_it(sensor):
    options = {"observation": "egocentric", "conditions": "field", "sensor": sensor}
    env = pickle.loads(pickle.dumps(gym.make("simharness/Forest-v0", world=room(), **SHORT, **options)))
    env.reset(seed=0)
    for _ in range(5):
        env.step([0.2, 0.1, 0, 0.3])
    results = []
    for each in (env, pickle.loads(pickle.dumps(env)), copy.deepcopy(env)):
        last = [each.step([0.2, 0, 0.1, 0])[0] for _ in range(10)][-1]
        results.append(np.r_[each.unwrapped.state, last["depth"].mean(), each.reset()[0]["goal"]])
        each.close()
    assert np.allclose(results[1:], results[0], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"layout": [1, 2]}, "needs randomize"),
        ({"route_m": (1, 2)}, "only with randomize"),
        ({"randomize": "no"}, "True or False"),
        ({"randomize": True, "route_m": (9, 2)}, "longer"),
        ({"randomize": True, "layout": range(10**9)}, "1 to 64"),
        ({"randomize": True, "goal": [1, 1, 1]}, "draws the route"),
        ({"observation": "ego"}, "egocentric"),
        ({"world": room(), "randomize": True, "route_m": (50, 60)}, "no route of 50 to 60 m"),
    ],
)
def test_options_that_do_not_fit_say_why(options, hint):
    with pytest.raises(InputError, match=hint):
        QuadrotorEnv(**options).reset()


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "train_policy.py"))


def steered(example, world):
    return example["Steering"](QuadrotorEnv(world, observation="egocentric", action_hz=10))


def test_the_example_trains_and_its_plug_in_flies_the_policy_as_the_environment_does(example, tmp_path):
    import torch

    policy = example["train"]([lambda: steered(example, room())], 16, rollout=16)
    with torch.no_grad():  # strong enough to move the vehicle by what it sees
        policy.action_net.weight *= 30
    torch.save(policy.state_dict(), tmp_path / "policy.pt")
    world, ends = room(start=[2, 3, 1.5], goal=[8.8, 5, 1.4]), []
    for share in (1, 0):
        env = steered(example, world)
        seen, _ = env.reset(options={"yaw": 0})
        for _ in range(10):
            seen, *_ = env.step(share * policy.predict(seen, deterministic=True)[0])
        ends.append(env.unwrapped.state[:3])

    def make(facts):
        return example["Policy"](facts.bounds, 9.0, 8.0, tmp_path / "policy.pt")

    outcome = perform(
        world, "navigate", settings={"timeout_s": 1.1}, sensor=SensorConfig(), make_navigator=make
    )
    assert np.linalg.norm(ends[0] - ends[1]) > 0.1
    assert np.allclose(outcome.flight[120, 1:4], ends[0], atol=0.005)


def test_the_policy_s_rival_flies_straight_and_arrives(example):
    env = steered(example, world_of(box([-9, -9, -1], [9, 9, 0]), goal=(6, 6, 4)))
    arrived, collided, seconds = example["flown"](env, lambda _: np.zeros(3), 0)
    assert arrived and not collided and seconds == pytest.approx(9 / 1.5, abs=0.6)


@pytest.mark.parametrize("sensor", ["depth", "lidar"])
def test_stable_baselines_acts_on_an_egocentric_observation(sensor):
    from stable_baselines3 import PPO

    env = QuadrotorEnv(room(), observation="egocentric", sensor=sensor)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert PPO("MultiInputPolicy", env, n_steps=64).predict(observation)[0] in env.action_space
