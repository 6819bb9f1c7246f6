"""Sweeps and suites know a run by its settings, so a new key must not change those of an old run."""

import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
import yaml

from simharness import bench, run
from simharness.benchmarks import conductor
from simharness.launch.app import App
from simharness.launch.identity import experiment_settings, is_same_experiment
from simharness.launch.schema import run_config
from simharness.planners import astar
from simharness.results import read_run
from simharness.tasks.experiment import Limits

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"


def config_of(*overrides):
    app = App("run", "config", [])
    return app.run_config(app.compose(app.prepared(overrides)))


def jobs_of(monkeypatch, *arguments):
    found = []

    def stop(folder, name, config, overrides, jobs):
        found.extend(jobs)
        raise KeyboardInterrupt

    monkeypatch.setattr(conductor, "write_manifest", stop)
    assert bench.main([*arguments, "hydra.run.dir=suite"]) == 130
    return found


def test_a_suite_of_format_1_keeps_its_digests(monkeypatch):
    """If this fails, a released default has changed, or a new key is set by default. Keep the file."""
    jobs = jobs_of(monkeypatch, f"suite={HERE / 'suite_format_1.yaml'}")
    digests = dict(job.folder.name.rsplit("-", 1) for job in jobs)
    assert digests == json.loads((HERE / "suite_format_1.json").read_text())


def test_a_new_key_or_option_counts_only_away_from_its_default(monkeypatch):
    @dataclass
    class Later(Limits):
        j_max: float = 30.0

    def later(self, resolution=0.1, weight=None, coarsen=1, taut=False, greedy=False): ...

    config = config_of("mapper=truth", "planner=astar")
    before = experiment_settings(config)
    assert experiment_settings(replace(config, limits=Later())) == before
    assert experiment_settings(replace(config, limits=Later(j_max=20.0)))["limits"]["j_max"] == 20
    monkeypatch.setattr(astar.AStar, "__init__", later)
    assert experiment_settings(config_of("mapper=truth", "planner=astar")) == before
    assert experiment_settings(config_of("mapper=truth", "planner=astar", "planner.greedy=true")) != before


def test_a_sweep_of_format_1_resumes(capsys):
    shutil.copytree(HERE / "run_format_1", "sweep/0")
    stored = yaml.safe_load(Path("sweep/0/config.yaml").read_text())
    stored["planner"]["squeeze"] = True  # the fixture is older than this option, and the release is not
    Path("sweep/0/config.yaml").write_text(yaml.safe_dump(stored))
    sweep = ["-m", "--config-path", "sweep/0", "hydra.sweep.dir=sweep"]
    assert run.main(sweep) == 0
    assert "already finished" in capsys.readouterr().out
    assert run.main([*sweep, "controller.bandwidth=10"]) == 2
    assert "already holds a finished run" in capsys.readouterr().err


def test_a_run_with_a_new_key_set_is_not_taken_for_the_default(flown):
    stored, app = read_run(flown).config, App("run", "config", ["--config-path", str(flown)])
    config = app.run_config(app.compose([]))
    assert is_same_experiment(config, stored)
    assert not is_same_experiment(config, stored | {"controller": {"name": "geometric", "bandwidth": 9}})
    assert not is_same_experiment(config, stored | {"from_the_future": 1})
    config.planner["weight"], stored["planner"]["weight"] = float("nan"), float("nan")
    assert is_same_experiment(config, stored)


def test_a_config_of_format_1_runs_and_takes_the_new_keys(room):
    old = ["--config-path", str(HERE / "run_format_1"), *room[1:], "env.goal=[3,4,1.5]"]
    pd = [f"imports={EXAMPLES / 'pd_controller.py'}", "+controller=pd"]
    assert run.main([*old, *pd, "hydra.run.dir=out"]) == 0
    result = read_run("out")
    assert result.status == "success"
    assert [result.config[key]["name"] for key in ("optimizer", "controller")] == ["minco", "pd"]


@pytest.mark.parametrize("measure", ["null", "camera"])
def test_optimisers_and_controllers_share_one_map(monkeypatch, measure):
    Path("mine.yaml").write_text(
        f"parts: {{a: {{shared_map: true, set: [mapper=octomap]}}, b: {{measure: {measure}}}}}"
    )
    imports = f"imports=[{EXAMPLES / 'pd_controller.py'},{EXAMPLES / 'hop_optimizer.py'}]"
    jobs = jobs_of(monkeypatch, "suite=mine.yaml", imports, "optimizer=minco,hops", "controller=geometric,pd")
    assert [job.labels for job in jobs if job.part == "maps"] == [{}]
    assert len({job.digest for job in jobs if job.part == "a"}) == 4
    assert len({job.digest for job in jobs if job.part == "b"}) == (4 if measure == "null" else 1)


def test_a_recordings_newer_keys_are_no_part_of_its_identity():
    settings = {"env": {"name": "recording", "path": "a.bag"}, "task": {"name": "map"}}
    config = run_config(settings | {"mapper": {"name": "octomap"}, "planner": {"name": "astar"}})
    assert {"bounds", "units", "up"} & set(experiment_settings(config)["env"]) == set()
    assert experiment_settings(config)["env"]["stride"] == 1
