from functools import partial

import numpy as np
import pytest
from task_helpers import perform, room
from world_helpers import box

from simharness import exploration, run
from simharness.results import read_run
from simharness.sim.config import SensorConfig

CAMERA = SensorConfig(width=64, height=48, rate_hz=10)


def explored(world, explorer="tour", sensor=CAMERA, **settings):
    make = partial(exploration.create, explorer) if isinstance(explorer, str) else explorer
    return perform(world, "explore", settings=settings, sensor=sensor, make_explorer=make)


def is_home(outcome, start):
    return outcome.status == "success" and np.linalg.norm(outcome.flight[-1, 1:4] - start) < 0.15


@pytest.mark.parametrize("explorer", ["tour", "nearest"])
def test_both_rooms_are_seen_and_it_comes_home(explorer):
    outcome = explored(world := room(), explorer)
    assert is_home(outcome, world.start) and outcome.flight[:, 1].max() > 5.5
    assert outcome.metrics["site/volume_seen"] > 0.95 and outcome.metrics["explore/complete"] == 1
    times, _, volume = outcome.site.T
    assert times[volume >= 0.9][0] == pytest.approx(outcome.metrics["explore/t90_s"], abs=0.25)


def test_it_ends_though_a_room_shows_only_through_a_slit_and_it_lands_again():
    """The slit is 0.3 m wide, and a zone closes the corner beside the start."""
    zone = [{"box": [[0, 4, 0], [2, 6, 3]]}]
    world = room(box([4.83, 3.9, 0], [5.14, 6, 3]), start=[1.2, 1.5, 0.2], keep_out=zone)
    outcome = explored(world)
    assert is_home(outcome, world.start) and outcome.metrics["explore/complete"] == 1
    assert outcome.flight[:, 1].max() < 4.83 and outcome.metrics["flight/keep_out_s"] == 0
    assert outcome.flight[:, 3].max() > 0.8


def test_it_is_home_before_the_battery_ends():
    outcome = explored(world := room(), timeout_s=18, rules="strict")
    assert is_home(outcome, world.start) and outcome.metrics["explore/complete"] == 0
    assert outcome.flight[-1, 0] <= 18 and outcome.metrics["flight/path_m"] > 2


class Stubborn:
    """Asks for a place inside the wall, then for one that it can reach."""

    def __init__(self):
        self.places = [[5, 1, 1.5], [3, 3, 1.5]]

    def choose(self, grid, position, yaw):
        assert not hasattr(grid, "vertices") and grid.cells.any()
        return {"position": self.places.pop(0), "dwell_s": 0.5} if self.places else None


def test_a_plug_ins_places_are_visited_or_given_up():
    outcome = explored(world := room(), Stubborn)
    assert is_home(outcome, world.start) and outcome.metrics["explore/viewpoints_given_up"] == 1
    assert np.linalg.norm(outcome.flight[:, 1:4] - [3, 3, 1.5], axis=1).min() < 0.1


def test_it_turns_home_when_one_place_after_another_is_out_of_reach():
    class Obsessed:
        def choose(self, grid, position, yaw):
            return {"position": [5, 1, 1.5], "dwell_s": 1}

    outcome = explored(world := room(), Obsessed, timeout_s=200)
    assert is_home(outcome, world.start) and outcome.metrics["explore/complete"] == 0
    assert 5 <= outcome.metrics["explore/viewpoints_given_up"] < 12 and outcome.flight[-1, 0] < 100


def test_an_explorer_that_answers_nonsense_is_named():
    class Confused:
        def choose(self, grid, position, yaw):
            return "north"

    outcome = explored(room(), Confused)
    assert outcome.status == "error" and "Confused.choose must return a Waypoint" in outcome.message


@pytest.mark.slow
def test_the_command_explores_with_a_lidar(tmp_path):
    options = "task=explore", "sensor=lidar", "sensor.width=128", "mapper=octomap", "env=garage"
    assert run.main([*options, "task.timeout_s=40", f"hydra.run.dir={tmp_path}"]) == 0
    assert read_run(tmp_path).status == "success" and read_run(tmp_path).metrics["site/volume_seen"] > 0.3
    assert (tmp_path / "overview.png").is_file()
