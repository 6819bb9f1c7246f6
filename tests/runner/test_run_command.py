import json
import sys

import numpy as np
import pytest
import yaml
from filelock import FileLock

from simharness import load_map, run
from simharness.formats.recording import open_recording
from simharness.results import read_run

QUICK = ["mapper=truth", "figures=false"]
PLUGIN = """
class Detour:
    def __init__(self, side: float = 5.2):
        self.side = side

    def plan(self, field, start, goal, clearance):
        return [start, [6, self.side, 1.5], goal]
"""


def repeatable(folder):
    return {k: v for k, v in read_run(folder).metrics.items() if not k.endswith(("_ms", "_hz", "_us"))}


def test_the_run_folder_has_format_1(flown):
    result = json.loads((flown / "result.json").read_text())
    assert (result["format"], result["status"]) == (1, "success")
    assert {"version", "commit", "packages", "cpu", "threads"} <= result["provenance"].keys()
    groups = {name.partition("/")[0] for name in result["metrics"]}
    assert groups == {"map", "plan", "corridor", "flight", "site", "world"}
    flight = np.genfromtxt(flown / "flight.csv", delimiter=",", names=True)
    assert np.diff(flight["t"]).max() <= 0.01
    squared = sum((flight[axis] - flight[f"ref_{axis}"]) ** 2 for axis in "xyz")
    assert result["metrics"]["flight/tracking_rmse_m"] == pytest.approx(np.sqrt(squared.mean()), abs=1e-6)
    corridor = np.genfromtxt(flown / "corridor.csv", delimiter=",", names=True)
    assert len(corridor["r"]) == result["metrics"]["corridor/bubbles"]
    assert load_map(flown / "map.npz").distance([[5, 4, 1.5]]) == pytest.approx(0.6, abs=0.1)
    assert (flown / "overview.png").read_bytes().startswith(b"\x89PNG")
    assert yaml.safe_load((flown / "config.yaml").read_text())["planner"]["resolution"] == 0.1


def test_a_runs_config_repeats_it(flown):
    assert run.main(["--config-path", str(flown), "figures=false", "record=true", "hydra.run.dir=again"]) == 0
    assert repeatable("again") == repeatable(flown)
    assert len(open_recording("again/recording")) == repeatable(flown)["map/frames"]
    arguments = ["task=map", "env=recording", "env.path=again/recording", "mapper=octomap"]
    assert run.main([*arguments, "hydra.run.dir=replayed"]) == 0
    assert read_run("replayed").metrics["map/heldout_error_m"] < 0.1


def test_a_saved_map_gives_the_same_trajectory(room, flown):
    assert (
        run.main([*room, "mapper=saved", f"mapper.path={flown}", "figures=false", "hydra.run.dir=out"]) == 0
    )
    np.testing.assert_allclose(read_run("out").flight[:, 4:], read_run(flown).flight[:, 4:], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("mapper=orne", "did you mean 'oren'"),
        ("planner=dijkstra", "bubblestar"),
        ("env=forrest", "did you mean 'forest'"),
        ("limits.vmax=3", "did you mean 'limits.v_max'"),
        ("limits.v_max=-1", "limits.v_max"),
        ("limits.v_max=fast", "limits.v_max"),
        ("planner.wieght=2", "did you mean 'planner.weight'"),
        ("planner.resolution=-1", "resolution"),
        ("mapper=octomap mapper.resolution=fine", "mapper.resolution must be a number"),
        ("mapper=saved", "mapper.path is required"),
        ("mapper=saved mapper.path=gone.npz", "gone.npz"),
        ("env=file", "needs env.path="),
        ("env=file env.path=gone(é).stl", "gone(é).stl"),
        ("env.path=site.stl", "add env=file"),
        ("env=recording env.path=.", "add task=map"),
        ("env.start=[1,2]", "env.start"),
        ("env.start=[-50,0,1]", "outside the flight bounds"),
        ("env.start=[1,2", "cannot read"),
        ("seed=1,2", "add -m"),
        ("seed=-1", "seed"),
        ("imports=gone.py", "no such file"),
        ("hydra/launcher=joblib", "add -m"),
        ("--config-dir gone", "no such config folder"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(arguments, words, capsys, tmp_path):
    assert run.main(["mapper=truth", *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ") and words in line
    assert not list(tmp_path.glob("runs/*"))


def test_nested_lists_take_whole_numbers(room):
    route = ["env.bounds=[[0,0,0],[12,8,3]]", "env.via=[[6,2,2]]"]
    assert run.main([*room, *QUICK, *route, "hydra.run.dir=out"]) == 0
    assert np.linalg.norm(read_run("out").flight[:, 1:4] - [6, 2, 2], axis=1).min() < 0.05


def test_a_blocked_goal_is_a_result(room):
    assert run.main([*room, "mapper=truth", "env.goal=[6,4,1.5]", "hydra.run.dir=out"]) == 0
    result = read_run("out")
    assert result.status == "goal_blocked" and "goal" in result.message
    assert "flight/duration_s" not in result.metrics
    assert (result.folder / "overview.png").is_file()


@pytest.mark.parametrize(
    ("fault", "words"), [("raise", "by design"), ("lost", "NaN"), ("straight", "collides")]
)
def test_a_faulty_plug_in_fails_its_run(room, faulty, fault, words):
    assert (
        run.main([*room, *QUICK, faulty, "planner=faulty", f"planner.fault={fault}", "hydra.run.dir=out"])
        == 0
    )
    assert read_run("out").status == "error" and words in read_run("out").message


def test_an_interrupted_run_can_be_run_again(room, faulty):
    arguments = [*room, *QUICK, "hydra.run.dir=out"]
    assert run.main([*arguments, faulty, "planner=faulty", "planner.fault=interrupt"]) == 130
    assert read_run("out").status == "interrupted"
    assert run.main(arguments) == 0
    assert read_run("out").status == "success"


def test_a_result_is_replaced_only_on_request(room, tmp_path, capsys):
    arguments = [*room, *QUICK, "hydra.run.dir=my runs/é"]
    assert run.main(arguments) == 0
    assert run.main([*arguments, "seed=1"]) == 2
    assert "overwrite=true" in capsys.readouterr().err
    with FileLock(tmp_path / "my runs/é/.lock"):
        assert run.main([*arguments, "seed=1", "overwrite=true"]) == 2
    assert read_run("my runs/é").config["seed"] == 0
    assert run.main([*arguments, "seed=1", "overwrite=true"]) == 0
    assert read_run("my runs/é").config["seed"] == 1


def test_a_sweep_outlives_failures_and_resumes(room, tmp_path):
    arguments = ["-m", *room, *QUICK, "limits.clearance=3,0.35", "hydra.sweep.dir=sweep"]
    assert run.main(arguments) == 0
    assert [read_run(f"sweep/{job}").status for job in (0, 1)] == ["start_blocked", "success"]
    (tmp_path / "sweep/0/result.json").unlink()
    written = (tmp_path / "sweep/1/result.json").stat().st_mtime_ns
    assert run.main(arguments) == 0
    assert read_run("sweep/0").status == "start_blocked"
    assert (tmp_path / "sweep/1/result.json").stat().st_mtime_ns == written


@pytest.mark.parametrize("way", ["decorator", "entry_point", "yaml"])
def test_the_three_ways_to_plug_in(way, room, tmp_path, monkeypatch):
    name, source = f"detour_{way}", PLUGIN
    monkeypatch.setattr(sys, "path", [*sys.path, *([] if way == "decorator" else [str(tmp_path)])])
    if way == "decorator":
        source = f"from simharness import planners\n@planners.register('{name}')" + PLUGIN
        arguments = [f"imports={name}.py"]
    elif way == "entry_point":
        (installed := tmp_path / "detour-1.0.dist-info").mkdir()
        (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: detour\nVersion: 1.0\n")
        (installed / "entry_points.txt").write_text(f"[simharness.planners]\n{name} = {name}:Detour\n")
        arguments = []
    else:
        (tmp_path / "mine/planner").mkdir(parents=True)
        (tmp_path / f"mine/planner/{name}.yaml").write_text(f"_target_: {name}.Detour\n")
        arguments = ["--config-dir", "mine"]
    (tmp_path / f"{name}.py").write_text(source)
    assert (
        run.main([*arguments, *room, *QUICK, f"planner={name}", "planner.side=2.5", "hydra.run.dir=out"]) == 0
    )
    assert read_run("out").status == "success"
    assert read_run("out").details["path"][1].tolist() == [6, 2.5, 1.5]


def test_a_conf_folder_in_the_working_directory_shadows_nothing(tmp_path, capsys):
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf/config.yaml").write_text("seed: 99\n")
    assert run.main(["mapper=truth", "--cfg", "job"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["seed"] == 0
