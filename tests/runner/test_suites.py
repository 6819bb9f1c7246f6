import csv
import functools
import inspect
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import yaml
from scipy.spatial import KDTree

from simharness import bench, run
from simharness.benchmarks import conductor
from simharness.benchmarks.jobs import Job, _combinations
from simharness.core.paths import bundled
from simharness.launch.app import App
from simharness.planners.bubblestar import BubbleStar
from simharness.results import read_run
from simharness.results.figures.illustrations import mesh_panels
from simharness.results.suite import read_suite

SUITES = sorted(path.stem for path in bundled("conf", "suite").glob("*.yaml"))


def suite_file(room, vary, folder=Path(), **part):
    part = {"set": [*room, "mapper=truth", "figures=false"], "vary": vary, **part}
    tolerances = {"flight/duration_s": {"relative": 0.1}, "plan/path_m": {"relative": 0.1}}
    (folder / "mine.yaml").write_text(
        yaml.safe_dump({"parts": {"room": part}, "tolerances": tolerances}, sort_keys=False)
    )
    return f"suite={folder / 'mine.yaml'}"


def rows(folder):
    with Path(folder, "results.csv").open() as file:
        return list(csv.DictReader(file))


def repeatable(metrics):
    return {key: float(value) for key, value in metrics.items() if "/" in key and not key.endswith("_ms")}


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("runs/*/result.json")}


@pytest.fixture(scope="module")
def serial(room, tmp_path_factory):
    """A finished suite of two seeds of RRT, and the argument that names it."""
    folder = tmp_path_factory.mktemp("serial")
    suite = suite_file([*room, "planner=rrt"], {"seed": [0, 1]}, folder, charts=["plan/path_m"])
    assert bench.main([suite, f"hydra.run.dir={folder}", f"write_baseline={folder / 'baseline.json'}"]) == 0
    return folder, suite


def test_a_suite_writes_its_tables_and_figures(serial):
    folder, _ = serial
    first, second = (float(row["plan/path_m"]) for row in rows(folder))
    low, high = sorted([first, second])
    assert low < high
    cells = re.findall(r"([\d.]+) \(([\d.]+) to ([\d.]+)\)", (folder / "tables.md").read_text())
    assert pytest.approx([(low + high) / 2, low, high], abs=0.06) in [list(map(float, c)) for c in cells]
    assert r"\begin{tabular}" in (folder / "tables.tex").read_text()
    assert {path.suffix for path in (folder / "figures").iterdir()} == {".png", ".pdf"}
    assert "data:image/png" in (folder / "report.html").read_text()


@pytest.mark.parametrize(
    "launcher",
    ["joblib", *(pytest.param(name, marks=pytest.mark.slow) for name in ("ray", "submitit_local"))],
)
def test_launchers_give_the_serial_results(serial, launcher):
    pytest.importorskip(launcher.removesuffix("_local"))
    folder, suite = serial
    command = [
        sys.executable,
        "-m",
        "simharness.bench",
        suite,
        f"hydra/launcher={launcher}",
        "hydra.run.dir=out",
    ]
    seeds = 2 if launcher == "joblib" else 1  # each job costs two processes
    subprocess.run([*command, f"seed=range({seeds})"], check=True, timeout=600)
    assert [repeatable(row) for row in rows("out")] == [repeatable(row) for row in rows(folder)[:seeds]]
    assert all(1 <= int(row["concurrent_jobs"]) <= os.cpu_count() for row in rows("out"))


def test_a_measurement_runs_under_joblib():
    Path("mine.yaml").write_text(
        yaml.safe_dump({"parts": {"a": {"measure": "interpolation", "vary": {"seed": [0, 1]}}}})
    )
    command = sys.executable, "-m", "simharness.bench", "suite=mine.yaml", "hydra/launcher=joblib"
    subprocess.run([*command, "hydra.run.dir=out"], timeout=600)
    assert [row["status"] for row in rows("out")] == ["success", "success"]


TWO_NODES = """
import subprocess, sys
from ray.cluster_utils import Cluster
from simharness.launch.private_apis import without_rays_api_server

with without_rays_api_server():
    cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
    cluster.add_node(num_cpus=1)
try:
    sys.exit(subprocess.call([*sys.argv[1:], f'hydra.launcher.ray.init.address="{cluster.address}"']))
finally:
    cluster.shutdown()
"""


@pytest.mark.slow
def test_a_running_ray_cluster_gives_the_serial_results(serial, monkeypatch):
    pytest.importorskip("ray")
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")  # which keeps it on loopback
    folder, suite = serial
    command = sys.executable, "-m", "simharness.bench", suite, "hydra/launcher=ray", "hydra.run.dir=out"
    subprocess.run([sys.executable, "-c", TWO_NODES, *command, "seed=range(1)"], check=True, timeout=600)
    assert [repeatable(row) for row in rows("out")] == [repeatable(rows(folder)[0])]


@pytest.mark.slow
def test_a_parallel_sweep_gives_the_suites_results(serial, room):
    arguments = [
        "-m",
        *room,
        "mapper=truth",
        "planner=rrt",
        "figures=false",
        "seed=0,1",
        "hydra/launcher=joblib",
    ]
    assert run.main([*arguments, "hydra.sweep.dir=out"]) == 0
    swept = [repeatable(read_run(f"out/{job}").metrics) for job in (0, 1)]
    assert swept == [repeatable(row) for row in rows(serial[0])]


def test_the_baseline_passes_the_same_config_and_names_what_a_worse_one_loses(serial, capsys):
    folder, suite = serial
    arguments = [suite, f"baseline={folder / 'baseline.json'}", f"reuse={folder}"]
    assert bench.main([*arguments, "hydra.run.dir=same"]) == 0
    assert not stamps("same")
    assert bench.main([*arguments, "hydra.run.dir=worse", "seed=0", "limits.v_max=1"]) == 1
    assert "REGRESSION room seed=0: flight/duration_s" in capsys.readouterr().out
    assert "flight/duration_s" in Path("worse/regressions.md").read_text()


def test_a_crash_is_recorded_and_the_suite_goes_on(room, faulty):
    variants = {"crash": ["planner=faulty", "planner.fault=crash"], "bubblestar": []}
    assert bench.main([suite_file(room, {"planner": variants}), faulty, "hydra.run.dir=out"]) == 0
    assert [row["status"] for row in rows("out")] == ["error", "success"]
    assert "killed by signal 9" in Path("out/tables.md").read_text()


def test_options_may_be_infinite_or_nan(room, faulty):
    suite = suite_file(room, {"planner.budget": [float("-inf")]})
    arguments = [suite, faulty, "planner=unbounded", "hydra.run.dir=out"]
    assert bench.main(arguments) == 0
    (row,), before = rows("out"), stamps("out")
    assert row["planner.budget"] == "-inf" and "given (-inf, nan)" in row["message"]
    assert bench.main([*arguments, "planner.prior=nan"]) == 0
    assert stamps("out") == before


def test_a_hang_is_stopped(room, faulty):
    suite = suite_file(room, {"planner.fault": ["stall_once"]})
    assert bench.main([suite, faulty, "planner=faulty", "suite.timeout_s=1", "hydra.run.dir=out"]) == 0
    assert [row["status"] for row in rows("out")] == ["timeout"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_suite_resumes(room, faulty, stop):
    suite = suite_file(room, {"planner.fault": ["none", "stall_once"]})
    arguments = [suite, faulty, "planner=faulty", "hydra.run.dir=out"]
    hear_ctrl_c = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        [sys.executable, "-m", "simharness.bench", *arguments], preexec_fn=hear_ctrl_c
    ) as first:
        while not Path("stalled").exists():
            assert first.poll() is None
            time.sleep(0.1)
        first.send_signal(stop)
    assert first.returncode == {signal.SIGINT: 130, signal.SIGKILL: -9}[stop]
    before = stamps("out")
    assert len(before) == 1
    assert bench.main(arguments) == 0
    assert before.items() < stamps("out").items()
    assert [row["status"] for row in rows("out")] == ["no_path", "no_path"]


def test_a_shared_map_is_built_once(room):
    suite = suite_file(room, {"planner": ["bubblestar", "rrt"]}, shared_map=True)
    assert bench.main([suite, "mapper=octomap", "hydra.run.dir=out"]) == 0
    assert [(row["task"], row["status"]) for row in rows("out")] == [
        ("map", "success"),
        *[("plan", "success")] * 2,
    ]
    assert len({path.stat().st_ino for path in Path("out").glob("runs/*/map.npz")}) == 1


@pytest.mark.slow
def test_a_shared_map_is_surveyed_for_every_route_that_it_serves(room):
    def surveyed(*routes):
        suite = suite_file(room, {"env.route": list(routes)}, shared_map=True)
        assert bench.main([suite, "mapper=octomap", "hydra.run.dir=out"]) == 0
        survey, *flights = (read_run(Path("out", row["folder"])) for row in rows("out"))
        ends = np.vstack([flight.details["path"][[0, -1]] for flight in flights])
        return survey.folder, KDTree(survey.details["survey"]).query(ends)[0].max()

    (first, near), before = surveyed(0, 1), stamps("out")
    assert surveyed(1)[0] == surveyed(0, 1)[0] == first and stamps("out") == before
    second, also_near = surveyed(0, 1, 2, 3)
    assert second != first and before.items() < stamps("out").items() and max(near, also_near) < 0.3


def test_a_released_suite_s_shared_map_is_kept_if_all_its_flights_are_finished(room, monkeypatch):
    arguments = [
        suite_file(room, {"env.route": [0, 1]}, shared_map=True),
        "mapper=octomap",
        "task.survey_s=0.5",
        "hydra.run.dir=out",
    ]
    with monkeypatch.context() as patch:
        patch.setattr(Job, "full_config", property(lambda job: job.config))  # as it was surveyed then
        assert bench.main(arguments) == 0
    before = stamps("out")
    assert bench.main(arguments) == 0 and stamps("out") == before
    shutil.rmtree(Path("out", rows("out")[-1]["folder"]))
    assert bench.main(arguments) == 0
    assert read_run(Path("out", rows("out")[0]["folder"])).setting("env.survey_routes") == [1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("suite=smoek", "did you mean 'smoke'"),
        ("suite=gone.yaml", "gone.yaml"),
        ("parts=nothing", "unknown part"),
        ("measure.pears=3", "did you mean 'measure.pairs'"),
        ("suite=search2d measure.pairs=-3", "measure.pairs"),
        ("limits.v_max=-1", "limits.v_max"),
        ("baseline=gone.json", "gone.json"),
        ("suite=navigation noise=loud", "unknown noise"),
        ("+suite.parts.plan.compare=[{over:{maper:oren}}]", "did you mean 'mapper'"),
        ("+suite.parts.plan.targets=[{what:a,metric:b,at_most:inf}]", "finite bound"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(arguments, words, capsys):
    assert bench.main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and not Path("runs").exists()


def with_new_settings(part, overrides):
    """Composing a config is slow, and one that only repeats earlier settings checks little."""
    seen = set()
    for labels, settings in _combinations(part, overrides):
        if not seen.issuperset(settings):
            seen.update(settings)
            yield labels, settings


@functools.cache
def listed(name):
    """The jobs of a bundled suite in one world, expanded and summarised but not run.

    They are all there only for the suites that share maps.
    """
    combinations = _combinations if name in ("mapping", "paper", "planning", "speed") else with_new_settings
    narrowed = {"navigation": ["limits.v_max=4"], "nightly": ["sensor=depth"], "field": ["env.layout=0"]}
    narrowed |= {"paper": ["seed=0"], "peers": ["env.layout=1"]}
    narrowed["frontier"] = ["parts=frontier", "env.layout=0", "env.clutter=1"]
    fewer = narrowed.get(name, [])
    place = ["env.path=frames", "env.truth=site.ply"] if name == "dataset" else ["env=forest", "env.route=0"]
    place = {"mighty": ["env.path=hard_forest.world"], "standard": ["parts=moving", "level=1"]}.get(
        name, place
    )
    place += ["parts=[mapping,planning,worlds,sampling,search2d,navigation,noisy,hard]"] * (name == "nightly")
    with (
        mock.patch.object(App, "launch"),
        mock.patch.object(conductor, "assign_folders", wraps=conductor.assign_folders) as assign,
        mock.patch("simharness.benchmarks.jobs._combinations", combinations),
    ):
        assert bench.main([f"suite={name}", f"hydra.run.dir={name}", *place, *fewer]) == 0
    assert {row["status"] for row in rows(name)} == {"not run"}
    return assign.call_args.args[0]


LARGE = "paper", "speed", "mapping", "ablation", "explore", "frontier", "field", "peers", "planning"


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LARGE)) for name in SUITES]
)
def test_bundled_suites_are_valid_and_give_a_star_the_same_shortcuts(name, monkeypatch):
    for peer in ("EGO", "SUPER"):
        monkeypatch.setenv(f"{peer}_WORKSPACE", "workspace")
    jobs = listed(name)
    assert len({job.folder for job in jobs}) == len(jobs) > 0
    defaults = {key: each.default for key, each in inspect.signature(BubbleStar).parameters.items()}
    for job in jobs:
        if job.labels.get("planner") == "astar":
            assert job.config.planner | {"squeeze": True} == {"name": "astar", **defaults}


@pytest.mark.slow
def test_suites_can_reuse_each_other_s_maps():
    aligned = {job.digest for job in listed("mapping")}
    (shared,) = {job.map_job.digest for job in listed("planning") if job.map_job}
    assert {job.digest for job in listed("speed") if job.part == "maps"} < aligned
    assert {job.digest for job in listed("paper") if job.part == "mapping"} == aligned
    assert {job.digest for job in listed("speed") if job.part == "shared_maps"} == {shared}


@pytest.mark.slow
def test_the_paper_s_suite_flies_the_paper_s_methods():
    jobs = [job for job in listed("paper") if job.labels.get("mapper") != "oren" and not job.measure]
    flown = [job.config for job in jobs if job.config.task.name == "plan"]
    stages = {
        (config.mapper["name"], config.planner["name"][-6:], config.optimizer["name"]) for config in flown
    }
    assert stages == {("oren_paper", "_paper", "minco_paper")}


@pytest.mark.slow
def test_meshes_and_a_measurement_s_panels_are_drawn(room):
    maps = {
        "set": [*room, "task=map", "figures=false"],
        "vary": {"mapper": ["octomap", "oren"]},
        "meshes": True,
    }
    Path("mine.yaml").write_text(yaml.safe_dump({"parts": {"a": maps, "b": {"measure": "interpolation"}}}))
    assert bench.main(["suite=mine.yaml", "hydra.run.dir=out"]) == 0
    assert {path.name for path in Path("out/figures").glob("*.png")} == {"a_meshes.png", "b_panels.png"}
    grid, oren = (panel.image for panel in mesh_panels(read_suite("out").of("a"))[""].values())
    drawn = [(image < 1).any(axis=2) for image in (grid, oren)]
    assert 0.2 < drawn[0].mean() < 0.9 and (drawn[0] == drawn[1]).mean() > 0.9 and not np.allclose(grid, oren)
