"""The three ways in for each kind of plug-in, and who wins when two have one name."""

import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from simharness import bench, run
from simharness.core.paths import bundled
from simharness.launch import released
from simharness.launch.methods import KINDS
from simharness.results import read_run

EXAMPLES = Path(__file__).parents[2] / "examples"
PACKAGES = {
    "mapper": "mappers",
    "navigator": "navigation",
    "optimizer": "trajectory",
    "controller": "controllers",
}
SOURCE = """
class Mine:
    def __init__(self, word: str = "default"):
        self.word = word

    def fail(self, *arguments):
        raise RuntimeError(f"mine, {self.word}")

    integrate = distance = set_goal = observe = update = optimize = control = fail
"""


@pytest.fixture(autouse=True)
def forgetful(registries, monkeypatch, tmp_path):
    """No plug-in outlives its test."""
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    yield
    sys.modules.pop("mine", None)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def plug_in(way, kind, name):
    """The arguments that make `Mine` known."""
    decorator = f"import simharness\n@simharness.{PACKAGES[kind]}.register('{name}')"
    write("mine.py", (decorator if way == "decorator" else "") + SOURCE)
    if way == "entry_point":
        write("mine-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
        write("mine-1.0.dist-info/entry_points.txt", f"[simharness.{kind}s]\n{name} = mine:Mine\n")
    elif way == "yaml":
        write(f"own/{kind}/{name}.yaml", "_target_: mine.Mine\n")
    return {"decorator": ["imports=mine.py"], "entry_point": [], "yaml": ["--config-dir", "own"]}[way]


def settings(capsys, *arguments):
    assert run.main(["mapper=truth", *arguments, "--cfg", "job"]) == 0
    return yaml.safe_load(capsys.readouterr().out)


@pytest.mark.parametrize("way", ["decorator", "entry_point", "yaml"])
@pytest.mark.parametrize(
    ("kind", "name", "task"),
    [
        ("mapper", "nearest", "map"),
        ("navigator", "primitives", "navigate"),
        ("optimizer", "minco", "plan"),
        ("controller", "geometric", "plan"),
    ],
)
def test_a_plug_in_wins_over_a_newer_built_in(kind, name, task, way, room, capsys):
    arguments = [f"task={task}", f"{kind}={name}", f"{kind}.word=given", "figures=false", "hydra.run.dir=out"]
    assert run.main([*plug_in(way, kind, name), *room, "mapper=truth", *arguments]) == 0
    assert read_run("out").status == "error" and "mine, given" in read_run("out").message
    assert capsys.readouterr().out.count(f"replaces the built-in {kind} '{name}'") == 1


@pytest.mark.slow
def test_a_users_file_wins_in_a_launchers_workers_and_in_a_suite(room, monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    common = [*plug_in("yaml", "controller", "geometric"), *room, "mapper=truth", "figures=false"]
    assert run.main([*common, "-m", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep"]) == 0
    write("own/suite/paper.yaml", "parts: {ours: {}}")
    assert bench.main([*common, "suite=paper", "hydra.run.dir=suite"]) == 0
    for folder in ("sweep/0", *Path("suite/runs").glob("ours-*/")):
        assert "mine, default" in read_run(folder).message
    assert len(list(Path("suite/runs").iterdir())) == 1


@pytest.mark.parametrize(
    "flags", [["--config-dir", "own"], ["--config-path", "own"], ["hydra.searchpath=[file://own]"]]
)
def test_a_users_file_wins_wherever_hydra_finds_it(flags, capsys):
    write("own/controller/geometric.yaml", "bandwidth: 7\n")
    assert settings(capsys, *flags)["controller"] == {"name": "geometric", "bandwidth": 7}


def test_a_defaults_list_picks_the_users_file_and_the_new_groups(capsys):
    write("own/planner/astar_matched.yaml", "name: rrt\n")
    choices = "[config, override planner: astar_matched, override navigator: primitives, _self_]"
    write("own/mine.yaml", f"defaults: {choices}\ntask: {{name: navigate}}\n")
    found = settings(capsys, "--config-dir", "own", "--config-name", "mine")
    assert (found["planner"]["name"], found["navigator"]["name"]) == ("rrt", "primitives")


def test_a_plug_in_with_a_defaults_name_bars_no_other_task(room):
    arguments = [*plug_in("yaml", "navigator", "replanning"), *room, "mapper=truth", "figures=false"]
    assert run.main([*arguments, "hydra.run.dir=out"]) == 0
    assert read_run("out").status == "success"


def test_the_names_of_format_1_stay_ours(capsys):
    write("own/planner/bubblestar.yaml", "name: rrt\n")
    assert settings(capsys, "--config-dir", "own")["planner"]["name"] == "bubblestar"
    assert run.main(["--config-dir", "own", "planner=bubblestar"]) == 2
    assert "give your file another name" in capsys.readouterr().err


def test_a_users_own_group_may_have_the_name_of_a_new_one(capsys):
    write("own/optimizer/adam.yaml", "# @package planner\nweight: 1.5\n")
    write("own/controller/gentle.yaml", "# @package _global_\nlimits: {a_max: 2}\n")
    write("own/mine.yaml", "defaults: [config, optimizer: adam, _self_]\n")
    for arguments in (["+optimizer=adam"], ["--config-name", "mine"]):
        found = settings(capsys, "+controller=gentle", *arguments, "--config-dir", "own")
        assert (found["planner"]["weight"], found["limits"]["a_max"]) == (1.5, 2)
        assert (found["optimizer"]["name"], found["controller"]["name"]) == ("minco", "geometric")


def test_a_copy_of_the_first_primary_config_works(capsys):
    groups = "task: plan, env: forest, mapper: oren, planner: rrt, sensor: depth, vehicle: quadrotor"
    write("own/config.yaml", f"defaults: [run_schema, command, {groups}, logger: local, _self_]\n")
    found = settings(capsys, "--config-path", "own")
    assert (found["planner"]["name"], found["optimizer"]["name"]) == ("rrt", "minco")


def test_a_newer_methods_file_holds_only_its_name():
    """Anything more would be forced on a registered plug-in of that name."""
    files = [file for kind in KINDS for file in bundled("conf", kind).glob("*.yaml")]
    newer = [file for file in files if not released.has_file(f"{file.parent.name}/{file.name}")]
    assert newer
    for file in newer:
        assert yaml.safe_load(file.read_text()) == {"name": file.stem}
        assert KINDS[file.parent.name].factory(file.stem)
        KINDS[file.parent.name].register(file.stem)  # refuses a reserved name


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("navigator=primitives", "does not apply to task=plan: use task=navigate"),
        ("task=map controller.bandwidth=9", "does not apply to task=map"),
        ("task=map optimizer=mine", "does not apply to task=map"),
        ("task=navigate navigator=primitives optimizer=mine", "does not apply to navigator=primitives"),
        ("task=navigate navigator=primitives navigator.v_max=2", "limits.*"),
        ("task=navigate navigator=primitives navigator.frames=0", "navigator.frames"),
        ("task=navigate navigator.frames=3", "it has none"),
        ("controller.bandwith=9", "did you mean 'controller.bandwidth'"),
        ("controller.bandwidth=-1", "controller.bandwidth"),
        ("controller.mass=2", "vehicle.*"),
        ("optimizer=mincho", "did you mean 'minco'"),
    ],
)
def test_a_stage_that_cannot_apply_gets_one_message(arguments, words, room, capsys):
    assert (
        run.main([*plug_in("decorator", "optimizer", "mine"), *room, "mapper=truth", *arguments.split()]) == 2
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_the_examples_fly_after_the_same_survey(room, flown):
    imports = f"imports=[{EXAMPLES / 'pd_controller.py'},{EXAMPLES / 'hop_optimizer.py'}]"
    for module in ("pd_controller", "hop_optimizer"):
        sys.modules.pop(module, None)
    stages = ["optimizer=hops", "controller=pd", "figures=false", "hydra.run.dir=out"]
    assert run.main([*room, imports, "mapper=octomap", *stages]) == 0
    theirs, ours = read_run("out"), read_run(flown)
    assert theirs.status == "success"
    np.testing.assert_array_equal(theirs.details["survey"], ours.details["survey"])
    assert theirs.metrics["plan/duration_s"] > 1.2 * ours.metrics["plan/duration_s"]
    assert theirs.metrics["flight/tracking_rmse_m"] > 3 * ours.metrics["flight/tracking_rmse_m"]
    for module in ("pd_controller", "hop_optimizer"):
        del sys.modules[module]
