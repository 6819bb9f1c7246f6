"""Trains a depth-to-velocity policy with PPO, and flies it as a navigator plug-in. Needs the `train` extra.

python examples/train_policy.py --minutes 15 --out policy.pt
python -m simharness.bench suite=frontier imports=examples/train_policy.py navigator=policy
"""

import argparse
import math
import time
from functools import partial

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.policies import MultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from simharness import InputError, Setpoint, navigation

ACTION_HZ, HEIGHT, WIDTH = 10, 48, 64
FULL_SPEED, FULL_TURN = 4.0, 3.0  # what an action of 1 means
TRAINING_LAYOUTS, TEST_LAYOUTS = range(101, 109), range(201, 205)  # the suites use neither


class Features(BaseFeaturesExtractor):
    """The nearest hit in each of 12 × 16 blocks. A convolutional network would take most of a CPU's time."""

    def __init__(self, observation_space):
        super().__init__(observation_space, HEIGHT * WIDTH // 16 + 7)

    def forward(self, observation):
        depth, goal = observation["depth"], observation["goal"]  # the depth comes scaled to 0..1
        nearness = torch.nn.functional.max_pool2d((1 - depth) * (depth > 0), 4).flatten(1) ** 2
        distance = goal.norm(dim=1, keepdim=True).clamp(min=1e-3)
        parts = nearness, goal / distance, (distance / 5).clamp(max=1), observation["velocity"] / FULL_SPEED
        return torch.cat(parts, 1)


NETWORK = {"features_extractor_class": Features, "net_arch": [128, 64], "log_std_init": -1.0}


def make_env(layouts):
    options = {"observation": "egocentric", "action_hz": ACTION_HZ, "max_seconds": 20}
    return gym.make("simharness/Forest-v0", randomize=True, layout=layouts, conditions="field", **options)


def train(make, minutes, steps=1024):
    envs = VecNormalize(VecMonitor(DummyVecEnv([make] * 2)), norm_obs=False)
    settings = {"n_steps": steps, "batch_size": steps // 4, "n_epochs": 5, "gamma": 0.97}
    model = PPO("MultiInputPolicy", envs, **settings, policy_kwargs=NETWORK, seed=0, device="cpu")
    deadline = time.monotonic() + 60 * minutes
    while not model.num_timesteps or time.monotonic() < deadline:
        model.learn(2 * steps, reset_num_timesteps=False)
        rewards = [episode["r"] for episode in model.ep_info_buffer] or [math.nan]
        print(f"{model.num_timesteps} steps: mean reward {np.mean(rewards):.1f}")
    envs.close()
    return model.policy


def arrivals(act, episodes):
    """Every call gets the same routes."""
    count = 0
    with make_env(TEST_LAYOUTS) as env:
        for seed in range(episodes):
            (observation, info), ended = env.reset(seed=seed), [False]
            while not any(ended):
                observation, _, *ended, info = env.step(act(observation))
            count += info["is_success"]
    return count


def straight_at_goal(observation):
    return [*(0.5 * observation["goal"] / max(np.linalg.norm(observation["goal"]), 1)), 0]


@navigation.register("policy")
class Policy:
    """Shows the network what the environment would, and chases the velocity that it asks for."""

    def __init__(self, v_max, a_max, weights: str = "policy.pt"):
        self.v_max, self.a_max, self.depth, self.last, self.acted_at = v_max, a_max, None, None, -math.inf
        vector, image = spaces.Box(-np.inf, np.inf, (3,)), spaces.Box(0, 255, (1, HEIGHT, WIDTH), np.uint8)
        inputs = spaces.Dict(depth=image, goal=vector, velocity=vector)
        self.network = MultiInputActorCriticPolicy(inputs, spaces.Box(-1, 1, (4,)), lambda _: 0.0, **NETWORK)
        self.network.load_state_dict(torch.load(weights, weights_only=True))  # tensors only, so no code runs
        self.wanted, self.turn = np.zeros(3), 0.0

    def set_goal(self, goal):
        self.goal = goal

    def observe(self, scan, t):
        if scan.depth is None:
            raise InputError("this policy was trained on a depth camera")
        sizes = zip(scan.depth.shape, (HEIGHT, WIDTH), strict=True)
        depth = scan.depth[
            np.ix_(*(((np.arange(few) + 0.5) * many / few).astype(int) for many, few in sizes))
        ]
        self.depth = np.fmax(np.ceil(depth * (255 / scan.max_range)), 0).clip(max=255).astype(np.uint8)[None]

    def update(self, t, position, velocity, yaw):
        if self.depth is not None and t >= self.acted_at + 1 / ACTION_HZ - 1e-6:
            self.acted_at = t
            self._act(position, velocity, yaw)
        before, last = self.last or (t, Setpoint(position, velocity, [0, 0, 0], yaw))
        step = t - before
        place, speed = last.position + step * last.velocity, last.velocity + step * last.acceleration
        push, yaw = last.acceleration + step * last.jerk, last.yaw + step * last.yaw_rate
        jerk = (capped((self.wanted - speed) / 0.25, self.a_max) - push) / 0.06  # as the `velocity` action
        self.last = t, Setpoint(place, speed, push, yaw, jerk, self.turn)
        return self.last[1]

    def _act(self, position, velocity, yaw):
        if math.dist(self.goal, position) < 1:  # an episode ends at speed, and a flight at rest
            self.wanted, self.turn = capped(1.5 * (self.goal - position), self.v_max), 0.0
            return
        heading = np.array([[math.cos(yaw), -math.sin(yaw), 0], [math.sin(yaw), math.cos(yaw), 0], [0, 0, 1]])
        seen = {"depth": self.depth, "goal": (self.goal - position) @ heading, "velocity": velocity @ heading}
        action = self.network.predict(seen, deterministic=True)[0]
        self.wanted, self.turn = capped(FULL_SPEED * heading @ action[:3], self.v_max), FULL_TURN * action[3]


def capped(vector, length):
    return vector * length / max(np.linalg.norm(vector), length)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train a policy, and count its arrivals on unseen layouts.")
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--out", default="policy.pt")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    policy = train(partial(make_env, TRAINING_LAYOUTS), arguments.minutes)
    torch.save(policy.state_dict(), arguments.out)
    for name, act in {
        "policy": lambda seen: policy.predict(seen, deterministic=True)[0],
        "straight": straight_at_goal,
    }.items():
        print(f"{name}: {arrivals(act, arguments.episodes)} of {arguments.episodes} arrived")
