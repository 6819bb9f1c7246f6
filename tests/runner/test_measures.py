"""The side-by-side measurements, at small sizes. Timings are only checked to be there."""

import subprocess
import sys
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline

from simharness import GridField, InputError, planners
from simharness.benchmarks import jobs
from simharness.benchmarks.measures import common, growth, mapping, overhead, planning, simulator
from simharness.benchmarks.measures.planning import PlannerComparison, grid_planners
from simharness.benchmarks.schema import BenchConfig, Part, Suite
from simharness.launch.app import App
from simharness.launch.job import execute


def config_of(*overrides):
    app = App("run", "config", [])
    return app.run_config(app.compose(app.prepared(["mapper=octomap", *overrides])))


def test_a_star_gets_the_options_of_the_planner_under_test():
    made = grid_planners(config_of("planner.weight=1.5", "planner.coarsen=4", "planner.resolution=0.2"))
    assert vars(made["astar"]) | {"squeeze": True} == vars(made["bubblestar"])
    assert vars(made["plain_astar"]) | {"squeeze": False} == vars(made["plain_bubblestar"])
    assert (made["plain_astar"].coarsen, made["plain_astar"].taut) == (1, False)
    assert (made["plain_astar"].weight, made["plain_astar"].resolution) == (1.0, 0.2)


def test_stepping_counts_every_step_and_starts_again_after_each_crash():
    config = config_of("env=industrial", "sensor.width=16", "sensor.height=12")
    metrics, samples, *_ = simulator.stepping(config, steps=1500)
    assert len(samples["step"]) == 1500 and metrics["stepping/episodes"] > 3
    assert metrics["stepping/steps_hz"] == pytest.approx(1e3 / np.mean(samples["step"]))
    assert metrics["stepping/with_resets_hz"] < metrics["stepping/steps_hz"]


def test_a_comparison_fails_when_only_the_peer_finds_a_path():
    class Quitter:
        def plan(self, field, start, goal, clearance):
            return None

    comparison, ends = (
        PlannerComparison("ours", GridField(np.zeros((9, 9))), 0.0),
        np.array([[1.0, 1], [7, 1]]),
    )
    comparison.run("ours", planners.catalogue.as_planner(Quitter()), 0, ends)
    comparison.run("peer", planners.create("astar", resolution=1), 0, ends)
    result = comparison.measurement()
    assert result.status == "no_path" and "search/peer_speedup" not in result.metrics


def test_search2d_on_a_moving_ai_map_with_a_known_answer(tmp_path):
    (tmp_path / "open.map").write_text("type octile\nheight 9\nwidth 14\nmap\n" + ("." * 14 + "\n") * 9)
    (tmp_path / "open.scen").write_text("version 1\n0 open.map 14 9 0 0 12 5 14.07\n")
    metrics = planning.search2d(config_of(), map="open.map", scenarios="open.scen").metrics
    assert metrics["search/bubblestar_path_m"] == pytest.approx(13)
    assert metrics["search/plain_astar_path_m"] == pytest.approx(7 + 5 * 2**0.5)
    assert metrics["search/plain_astar_length_ratio"] == pytest.approx(
        metrics["search/plain_bubblestar_path_m"] / (7 + 5 * 2**0.5)
    )
    (tmp_path / "open.scen").write_text("version 1\n0 other.map 99 99 0 0 50 5 52\n")
    with pytest.raises(InputError, match="not for a map of 14 × 9"):
        planning.search2d(config_of(), map="open.map", scenarios="open.scen")


def test_search2d_draws_pairs_that_can_be_solved():
    result = planning.search2d(config_of(), pairs=10, refine=2)
    assert {name: len(times) for name, times in result.samples.items()} == dict.fromkeys(
        ("bubblestar", "astar", "plain_bubblestar", "plain_astar"), 10
    )
    assert result.metrics["search/bubblestar_solved"] == result.metrics["search/plain_astar_solved"] == 10


def test_a_search_alone_leaves_out_its_corridor_and_what_is_not_charged(monkeypatch):
    class Scripted(planners.Planner):
        def __init__(self, corridor_ms, uncharged_ms):
            self.spent = {"corridor_ms": corridor_ms, "uncharged_ms": uncharged_ms}

        def plan(self, field, start, goal, clearance):
            return planners.Plan("success", np.array([start, goal]), np.empty((0, 3)), 1, **self.spent)

    monkeypatch.setattr(common, "time", SimpleNamespace(perf_counter=count(step=0.01).__next__))
    comparison = PlannerComparison("ours", GridField(np.zeros((9, 9))), 0.0)
    comparison.take_turns({"ours": Scripted(8, 0), "peer": Scripted(1, 3)}, np.array([[[1.0, 1], [7, 1]]]))
    metrics = comparison.measurement().metrics
    expected = {"ours_ms": 10, "ours_alone_ms": 2, "peer_ms": 7, "peer_speedup": 0.7, "peer_alone_speedup": 3}
    assert {key: metrics[f"search/{key}"] for key in expected} == pytest.approx(expected)
    assert comparison.measurement(alone=True).samples["peer"] == pytest.approx([6])


@pytest.mark.parametrize("point", [True, False])
def test_the_papers_2d_pairs_are_solved_and_the_same_at_every_resolution(point):
    coarse, fine = (planning.paper2d(config_of(), pairs=25, refine=refine, point=point) for refine in (1, 2))
    for result in (coarse, fine):
        assert (
            result.metrics["search/bubblestar_paper_solved"]
            == result.metrics["search/astar_paper_solved"]
            == 25
        )
    ends = [result.example.paths["astar_paper"][[0, -1]] for result in (coarse, fine)]
    np.testing.assert_array_equal(*ends)
    assert (
        0.5
        < coarse.metrics["search/astar_paper_queries_saved"]
        < fine.metrics["search/astar_paper_queries_saved"]
    )


@pytest.mark.slow
def test_the_papers_suite_draws_its_2d_figure(tmp_path):
    command = "suite=paper parts=search2d measure.pairs=3 measure.refine=1 hydra.run.dir=paper"
    subprocess.run([sys.executable, "-m", "simharness.bench", *command.split()], check=True)
    assert {"search2d_paths.png", "search2d_times.png"} <= {
        path.name for path in tmp_path.glob("paper/figures/*")
    }
    assert "0.91 to 0.99" in (tmp_path / "paper/tables.md").read_text()


def test_a_spare_row_runs_only_when_named():
    part = Part(
        vary={"planner": {"rrt": ["planner=rrt"]}}, spare={"planner": {"taut": ["planner.taut=true"]}}
    )
    bench = BenchConfig(Suite(parts={"part": part}))
    for overrides, taut in (([], [False]), (["planner=rrt,taut"], [False, True])):
        made = jobs.expand(bench, overrides, lambda settings: config_of(*settings))
        assert [job.config.planner["taut"] for job in made] == taut
    with pytest.raises(InputError, match="spare: planner needs named lists"):
        Part(spare=part.spare)


def test_both_cameras_see_the_same(room):
    assert simulator.camera(config_of(*room), frames=4).metrics["camera/pixels_agreeing"] > 0.97


def test_every_mapper_is_timed_on_every_frame(room):
    pytest.importorskip("octomap")
    samples = mapping.update(config_of(*room), frames=6).samples
    assert {name: len(times) for name, times in samples.items()} == {"octomap": 6, "nearest": 6, "library": 6}


def test_search_on_a_saved_map(room, flown):
    pytest.importorskip("ompl")
    result = planning.search(config_of(*room, "mapper=saved", f"mapper.path={flown}"), routes=2, repeats=1)
    assert result.status == "success" and result.metrics["search/astar_solved"] == 2
    assert {"rrtstar", "bitstar", "plain_astar", "astar_paper", "bubblestar_paper"} < result.samples.keys()
    with pytest.raises(InputError, match="finished map"):
        planning.search(config_of(*room))


@pytest.mark.slow
def test_the_command_is_timed_from_outside(room):
    result = overhead.command(config_of(*room))
    assert result.status == "success"
    assert {"command/start_up_s", "command/total_s", "command/peak_memory_mb"} == result.metrics.keys()


@pytest.mark.slow
def test_the_network_is_read_three_ways_and_its_prior_is_that_of_a_run(room, tmp_path):
    config = config_of(*room, "task=map", "mapper=oren", "mapper.resolution=0.3", "task.alignment=1")
    metrics = mapping.network(config).metrics
    assert metrics["network/error_ratio"] < 0.9
    run = execute(replace(config, mapper=config.mapper | {"residual": False}, figures=False), tmp_path)
    assert metrics["network/prior_mae_m"] == pytest.approx(run.metrics["map/sdf_mae_m"])
    assert metrics["network/prior_f1_2cm"] == pytest.approx(run.metrics["map/f1_2cm"])


def test_growth_of_a_map(room):
    config = config_of(*room)
    assert growth.larger_world(config, times=8).metrics["growth/memory_ratio"] > 1.5
    for dealt in (False, True):
        assert growth.longer_flight(config, times=2, dealt=dealt).metrics["growth/memory_ratio"] < 1.5


def test_growth_of_search_and_optimiser(room):
    config = config_of(*room)
    assert growth.larger_bounds(config, repeats=1).metrics["growth/memory_ratio"] < 1.5
    metrics = growth.more_pieces(config, balls=30, repeats=2).metrics
    assert metrics["growth/large_pieces"] > 7 * metrics["growth/small_pieces"]


@pytest.mark.slow
def test_training_is_measured_in_both_ways_on_the_same_frames(room):
    config = config_of(*room, "mapper=oren_paper", "mapper.rays=256", "mapper.resolution=0.4")
    metrics, samples, *_ = mapping.training(config, frames=8)
    assert len(samples["torch"]) == len(samples["compiled"]) == 5
    assert metrics["training/speedup"] == pytest.approx(
        metrics["training/compiled_hz"] / metrics["training/torch_hz"]
    )
    assert 0 < metrics["training/disagreement"] < 0.05
    with pytest.raises(InputError, match="oren_paper"):
        mapping.training(config_of(*room))


def test_interpolation_without_gradients_is_scipy_s_and_both_errors_are_of_second_order():
    coarse, fine = (
        mapping.interpolation(config_of(), obstacles=1, spacing=spacing) for spacing in (0.2, 0.1)
    )
    errors = [
        [each.metrics[f"interpolation/{name}_mae_m"] for name in ("paper", "plain")]
        for each in (coarse, fine)
    ]
    assert np.allclose(np.divide(*errors), 4, rtol=0.05)
    assert coarse.metrics["interpolation/half_mae_m"] < 0.05 * errors[0][1]
    rng, nodes = np.random.default_rng(0), 0.2 * np.arange(42)
    centre, radius, pixels = rng.uniform(1, 7, 2), rng.uniform(0.4, 1), (np.arange(240) + 0.5) / 30
    true = np.hypot(*np.meshgrid(nodes - centre[0], nodes - centre[1])) - radius
    bilinear = RectBivariateSpline(nodes, nodes, true, kx=1, ky=1)(pixels, pixels)
    assert np.allclose(coarse.panels["Without (m)"].image, bilinear, atol=1e-5)
