"""How fast the Gymnasium environment steps and resets, as a learner would use it."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from simharness.benchmarks.measures import Measurement, medians, world_of
from simharness.launch.schema import RunConfig
from simharness.sim.env import QuadrotorEnv

Result = TypeVar("Result")

WARM_UP_STEPS = 600
HELD_STEPS = 15
MEAN_ACTION, SPREADS = np.array([0.5, 0, 0, 0]), np.array([0.3, 0.3, 0.1, 0.3])


def environment(config: RunConfig, *, steps: int = 20_000, depth: bool = True) -> Measurement:
    """Egocentric steps with the config's sensor, wandering forwards from drawn starts until each crash.

    Times are this thread's CPU time. The rates are means, so they include the steps that end in contact.
    """
    env = QuadrotorEnv(
        world_of(config),
        sensor=config.sensor,
        vehicle=config.vehicle,
        disturbances=config.disturbances,
        observation="egocentric",
        observe_depth=depth,
        randomize=True,
        max_seconds=20,
    )
    with env:
        _wander(env, WARM_UP_STEPS, config.seed % 2**32 + 1)
        samples = _wander(env, steps, config.seed % 2**32)
    stepping_ms, resetting_ms = sum(samples["step"]), sum(samples["reset"])
    rates = {
        "stepping/steps_hz": 1e3 * steps / stepping_ms,
        "stepping/with_resets_hz": 1e3 * steps / (stepping_ms + resetting_ms),
        "stepping/episodes": len(samples["reset"]),
    }
    return Measurement(medians("stepping", samples) | rates, samples)


def _wander(env: QuadrotorEnv, steps: int, seed: int) -> dict[str, list[float]]:
    samples: dict[str, list[float]] = {"step": [], "reset": []}
    actions = np.random.default_rng(seed).normal(MEAN_ACTION, SPREADS, (steps // HELD_STEPS + 1, 4))
    _on_cpu(samples["reset"], env.reset, seed=seed)
    for action in np.repeat(actions.astype(np.float32), HELD_STEPS, axis=0)[:steps]:
        _, _, terminated, truncated, _ = _on_cpu(samples["step"], env.step, action=action)
        if terminated or truncated:
            _on_cpu(samples["reset"], env.reset)
    return samples


def _on_cpu(samples: list[float], work: Callable[..., Result], **arguments: Any) -> Result:
    began = time.thread_time()
    result = work(**arguments)
    samples.append(1e3 * (time.thread_time() - began))
    return result
