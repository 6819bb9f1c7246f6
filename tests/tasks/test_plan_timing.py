"""What `task=plan` charges a planner for. The clock is scripted, so no real time is asserted."""

from dataclasses import replace
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest
from task_helpers import perform, room

from simharness import mappers, planners
from simharness.planners import base
from simharness.planners.paper import baselines
from simharness.planners.plugin import PluginPlanner
from simharness.tasks import planning


def planned(planner):
    world = room()
    truth = partial(mappers.create, "truth", vertices=world.vertices, faces=world.faces)
    outcome = perform(world, mapper=truth, planner=planner)
    assert outcome.status == "success", outcome.message
    return outcome.metrics


@pytest.fixture(autouse=True)
def clocks(monkeypatch):
    """A planner's call takes 100 ms, finding a length to beat 30 of them, and a corridor 10."""
    monkeypatch.setattr(planning, "time", SimpleNamespace(perf_counter=count(step=0.1).__next__))
    monkeypatch.setattr(baselines, "perf_counter", count(step=0.03).__next__)
    monkeypatch.setattr(base, "perf_counter", count(step=0.01).__next__)


@pytest.mark.parametrize(("options", "met"), [({}, 1), ({"target_length": 7.7, "iterations": 500}, 0)])
def test_rrtstar_is_not_charged_for_the_length_to_beat(options, met):
    metrics = planned(partial(planners.create, "rrtstar_paper", **options))
    assert (metrics["plan/search_ms"], metrics["plan/corridor_ms"]) == pytest.approx((70, 10))
    assert metrics["plan/target_met"] == met


def test_a_plugin_is_charged_for_its_corridor_and_cannot_excuse_time():
    def plan(*problem):
        return replace(planners.create("rrt").plan(*problem), uncharged_ms=99.0)

    metrics = planned(lambda: PluginPlanner(SimpleNamespace(plan=plan)))
    assert (metrics["plan/search_ms"], metrics["plan/corridor_ms"]) == pytest.approx((100, 10))
    assert "plan/target_met" not in metrics
