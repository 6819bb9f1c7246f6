from functools import partial

import numpy as np
import pytest
from task_helpers import OPEN, Blind, fly, perform, room

from simharness import InputError, Setpoint, navigation
from simharness.metrics.motion import conduct_metrics
from simharness.sim.config import Disturbances


def test_a_plug_in_is_scored_from_outside_and_sees_only_the_estimate():
    made, world = [], room(**OPEN, via=[[4, 5.3, 2]])
    outcome = fly(world, lambda: made.append(Blind()) or made[-1], disturbances=Disturbances(drift=0.03))
    assert outcome.status == "success" and outcome.mapper is None and outcome.corridor is None
    assert np.array_equal(made[-1].goals, [*world.via, world.goal])
    assert np.linalg.norm(made[-1].states[-1] - outcome.flight[-1, 1:4]) > 0.02
    assert outcome.metrics["flight/over_speed_s"] == 0 and outcome.metrics["navigator/compute_ms"] > 0
    assert outcome.metrics["flight/arrival_s"] == pytest.approx(
        outcome.metrics["flight/duration_s"], abs=0.04
    )


def test_a_plug_in_is_given_only_what_it_names(registries):
    given = []
    navigation.register("spy")(lambda v_max, seed, **rest: given.append((v_max, seed, rest)) or Blind())
    maker = partial(navigation.create, "spy", own=1)
    perform(room(), "navigate", make_navigator=maker, seed=7, settings={"timeout_s": 0.1})
    assert given[-1] == (4.0, 7, {"own": 1})


def test_it_is_judged_by_what_the_vehicle_does():
    assert fly(room(), Blind).status == "collision"
    liar = type("Liar", (Blind,), {"status": "arrived"})
    assert fly(room(), partial(liar, 0.01), settings={"timeout_s": 0.5}).status == "timeout"
    assert fly(room(), type("Quitter", (Blind,), {"status": "no_path"})).status == "no_path"
    stray = type(
        "Stray", (Blind,), {"set_goal": lambda self, goal: self.goals.append(np.array([1.2, 5, 1.4]))}
    )
    outcome = fly(room(bounds=[[0, 0, 0], [10, 3, 3]]), stray)
    assert outcome.status == "out_of_bounds" and outcome.metrics["flight/outside_bounds_m"] > 0.45


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: Setpoint([np.nan] * 3, [0] * 3, [0] * 3, 0), dict])
def test_a_fault_ends_as_an_error_and_keeps_the_flight(fault):
    class Faulty(Blind):
        def update(self, t, *state):
            return fault() if t > 0.2 else super().update(t, *state)

    outcome = fly(room(), Faulty)
    assert outcome.status == "error" and "Faulty.update" in outcome.message and len(outcome.flight) == 25


def test_a_navigator_needs_its_task():
    with pytest.raises(InputError, match="task=navigate"):
        perform(room(), "plan", make_navigator=Blind)


def test_conduct_against_constant_acceleration():
    times = np.arange(241) / 120
    flight = np.zeros((241, 13))
    flight[:, 0], flight[:, 1] = times, 2.5 * times**2
    found = conduct_metrics(flight, np.array([[0, -1, -1], [7, 1, 1]]), 5.0, 4.0)
    expected = {"outside_bounds_m": 3, "over_speed_s": 0.9, "over_acceleration_s": 1.9}
    expected |= {"max_acceleration_mps2": 5, "sustained_speed_mps": 7.5}
    assert found == pytest.approx({f"flight/{name}": value for name, value in expected.items()}, abs=0.01)
