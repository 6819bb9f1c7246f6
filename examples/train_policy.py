"""Trains a depth-to-velocity policy with PPO, and flies it as a navigator plug-in. Needs the `train` extra.

python examples/train_policy.py --out policy.pt
python -m simharness.bench suite=standard imports=examples/train_policy.py navigator=policy

The camera is kept facing the goal, and an action of zero flies straight at it. The network learns the rest:
when to slow down, and when to move aside, up or down.
"""

import argparse
import math
from functools import partial
from itertools import product

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces

from simharness import InputError, Setpoint, navigation

ACTION_HZ, HEIGHT, WIDTH = 10, 48, 64
FULL_SPEED, FULL_TURN = 4.0, 3.0  # what the environment's action of 1 means
TOP_SPEED, RANGE_M = 3.0, 8.0
TRAINING_LAYOUTS, TEST_LAYOUTS = range(101, 105), range(201, 203)  # the suites use neither
CLUTTERS = 1, 2, 3
NETWORK = {"net_arch": [128, 64], "activation_fn": torch.nn.ReLU, "log_std_init": -0.7}
LAYERS = "mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2", "action_net"
INPUTS, OUTPUTS = spaces.Box(-np.inf, np.inf, (HEIGHT * WIDTH // 16 + 14,)), spaces.Box(-1, 1, (3,))
NEARNESS = 2 * (np.exp(-np.arange(256) / 64) - np.exp(-255 / 64))  # by depth byte


def features(seen, headroom, recent):
    """The nearest hit in each 4 × 4 block, since a convolutional network would take most of a CPU's time.

    The last two actions tell how the camera is tilted.
    """
    depth = seen["depth"][0] - np.uint8(1)  # an invalid 0 wraps round to the farthest
    rows = depth.reshape(-1, 4, WIDTH).min(axis=1)
    blocks = np.minimum(np.minimum(rows[:, ::4], rows[:, 1::4]), np.minimum(rows[:, 2::4], rows[:, 3::4]))
    x, y, z = seen["goal"].tolist()
    distance = max(math.hypot(x, y, z), 1e-3)
    goal = y / distance, z / distance, min(max(z / 2, -1), 1), min(distance / 5, 1), min(headroom, 1.5) - 1.5
    return np.concatenate(
        [NEARNESS.take(blocks.ravel()), goal, seen["velocity"] / 2, recent], dtype=np.float32
    )


def command(action, goal):
    """The velocity and turn rate, in the heading frame, for an action of speed, sidestep and climb."""
    (faster, aside, up), (x, y, z) = action.tolist(), goal.tolist()
    distance, bearing = max(math.hypot(x, y, z), 1e-3), math.atan2(y, x)
    ahead = TOP_SPEED / 2 * (1 + faster) / distance
    velocity = (
        ahead * x - 2 * aside * math.sin(bearing),
        ahead * y + 2 * aside * math.cos(bearing),
        ahead * z + 1.5 * up,
    )
    scale = min(distance / 1.5, 1) * TOP_SPEED / max(math.hypot(*velocity), TOP_SPEED)
    scale *= max(math.cos(bearing), 0) ** 2  # it turns before it flies
    return scale * np.array(velocity), min(max(2 * bearing, -1.5), 1.5)


class Steering(gym.Wrapper):
    """The environment as the network meets it. Only the reward knows the true distance to things."""

    observation_space, action_space = INPUTS, OUTPUTS

    def reset(self, **options):
        self.seen, info = self.env.reset(**options)
        self.world, self.recent = self.unwrapped.world, [0.0] * 6
        return features(self.seen, self._headroom(), self.recent), info

    def step(self, action):
        velocity, turn = command(action, self.seen["goal"])
        self.seen, reward, *rest = self.env.step(np.append(velocity / FULL_SPEED, turn / FULL_TURN))
        self.recent, headroom = action.tolist() + self.recent[:3], self._headroom()
        room = min(self.world.field.distance(self.unwrapped.state[:3])[0], max(headroom + 0.5, 0.2))
        reward -= (max(0.7 - room, 0) / 0.5) ** 2  # near misses teach far sooner than crashes alone
        return features(self.seen, headroom, self.recent), reward / 10, *rest

    def _headroom(self):
        return self.world.bounds[1, 2] - self.world.goal[2] + float(self.seen["goal"][2])


def make_env(layout, clutter):
    options = {"observation": "egocentric", "action_hz": ACTION_HZ, "max_seconds": 30, "conditions": "field"}
    return Steering(
        gym.make("simharness/Forest-v0", randomize=True, layout=layout, clutter=clutter, **options)
    )


def train(makers, steps, rollout=256, seed=0):
    from stable_baselines3 import PPO  # here, since flying needs none of it and it is slow to import
    from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

    envs = VecMonitor(DummyVecEnv(makers))
    settings = {"n_steps": rollout, "batch_size": rollout, "n_epochs": 5, "gamma": 0.96, "gae_lambda": 0.9}
    settings |= {"learning_rate": lambda left: 1e-3 * max(left, 0), "policy_kwargs": NETWORK}
    model = PPO("MlpPolicy", envs, **settings, seed=seed, device="cpu", verbose=1)
    model.learn(steps, log_interval=20)
    envs.close()
    return model.policy


def flown(env, act, seed):
    """Whether it arrived, whether it collided, and the seconds that it took."""
    (inputs, info), ended = env.reset(seed=seed), [False]
    while not any(ended):
        inputs, _, *ended, info = env.step(act(inputs))
    return info["is_success"], info["collided"], info["time"]


def compare(policy, routes):
    """Both fly the same routes, with the same errors, in forests that training never saw."""
    from scipy.stats import binomtest

    rivals = {
        "policy": lambda inputs: policy.predict(inputs, deterministic=True)[0],
        "straight": lambda _: np.zeros(3),
    }
    for clutter in CLUTTERS:
        with make_env(TEST_LAYOUTS, clutter) as env:
            for name, act in rivals.items():
                arrived, collided, seconds = np.array([flown(env, act, seed) for seed in range(routes)]).T
                low, high = binomtest(int(arrived.sum()), routes).proportion_ci(method="wilson")
                print(
                    f"clutter {clutter}, {name}: {arrived.mean():.1%} arrived [{low:.1%}, {high:.1%}], "
                    f"in {seconds @ arrived / max(arrived.sum(), 1):.1f} s; {collided.mean():.1%} collided"
                )


@navigation.register("policy")
class Policy:
    """Shows the network what the environment would, and chases the velocity that it asks for."""

    def __init__(self, bounds, v_max, a_max, weights: str = "policy.pt"):
        self.ceiling, self.v_max, self.a_max = bounds[1][2], v_max, min(a_max, 6.0)  # as in training
        self.depth, self.last, self.acted_at = None, None, -math.inf
        saved = torch.load(weights, weights_only=True)  # tensors only, so no code runs
        self.layers = [(saved[f"{name}.weight"].numpy(), saved[f"{name}.bias"].numpy()) for name in LAYERS]
        self.wanted, self.turn, self.recent = np.zeros(3), 0.0, [0.0] * 6

    def set_goal(self, goal):
        self.goal = goal

    def observe(self, scan, t):
        if scan.depth is None:
            raise InputError("this policy was trained on a depth camera")
        sizes = zip(scan.depth.shape, (HEIGHT, WIDTH), strict=True)
        depth = scan.depth[
            np.ix_(*(((np.arange(few) + 0.5) * many / few).astype(int) for many, few in sizes))
        ]
        self.depth = np.fmax(np.ceil(depth * (255 / RANGE_M)), 0).clip(max=255).astype(np.uint8)[None]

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

    def predict(self, inputs):
        """The trained network's mean action."""
        for weight, bias in self.layers[:-1]:
            inputs = np.maximum(weight @ inputs + bias, 0)
        weight, bias = self.layers[-1]
        return np.clip(weight @ inputs + bias, -1, 1)

    def _act(self, position, velocity, yaw):
        if math.dist(self.goal, position) < 0.7:  # an episode ends at speed, and a flight at rest
            self.wanted, self.turn = capped(1.5 * (self.goal - position), self.v_max), 0.0
            return
        heading = np.array([[math.cos(yaw), -math.sin(yaw), 0], [math.sin(yaw), math.cos(yaw), 0], [0, 0, 1]])
        seen = {"depth": self.depth, "goal": (self.goal - position) @ heading, "velocity": velocity @ heading}
        inputs = features(seen, self.ceiling - position[2], self.recent)
        action = self.predict(inputs)
        wanted, self.turn = command(action, seen["goal"])
        self.wanted, self.recent = capped(heading @ wanted, self.v_max), action.tolist() + self.recent[:3]


def capped(vector, length):
    return vector * length / max(np.linalg.norm(vector), length)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train a policy, and count its arrivals on unseen layouts.")
    parser.add_argument("--steps", type=int, default=700_000)
    parser.add_argument("--routes", type=int, default=100, help="to test on, at each clutter")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", default="policy.pt")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    makers = [partial(make_env, *world) for world in product(TRAINING_LAYOUTS, CLUTTERS)]
    policy = train(makers, arguments.steps, seed=arguments.seed)
    torch.save(policy.state_dict(), arguments.out)
    compare(policy, arguments.routes)
