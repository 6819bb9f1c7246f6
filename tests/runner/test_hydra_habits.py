import shutil
from pathlib import Path

import pytest

from simharness import run
from simharness.core.paths import bundled
from simharness.results import Run, read_run


@pytest.fixture
def jobs(monkeypatch):
    """The configs that reach a job, which is not flown."""
    found = []

    def execute(config, folder, sweep):
        found.append(config)
        return Run(folder, {}, "success")

    monkeypatch.setattr(run, "execute", execute)
    return found


@pytest.mark.parametrize("how", [["hydra.run.dir=out/0"], ["-m", "hydra.sweep.dir=out"]])
def test_relative_paths_survive_a_change_of_folder(room, how):
    shutil.copytree(Path(room[1].partition("=")[2]).parent, "site")
    Path(f"habit{len(how)}.py").touch()
    paths = ["env.path=site/room.yaml", f"imports=habit{len(how)}.py", "hydra.job.chdir=true"]
    quick = ["task=map", "task.survey_s=0.3", "mapper=octomap", "figures=false"]
    assert run.main([room[0], *room[2:], *paths, *quick, *how]) == 0
    assert read_run("out/0").status == "success"


def test_every_choice_that_the_help_lists_is_in_the_manual(capsys):
    assert run.main(["--help"]) == 0
    groups = capsys.readouterr().out.partition("(group=option)")[2].partition("== Config ==")[0]
    listed = dict(line.split(": ") for line in groups.strip().splitlines())
    del listed["suite"]
    manual = (Path(__file__).parents[2] / "docs/configuration.md").read_text("utf-8")
    assert "d435" in listed["sensor"]
    for group, choices in listed.items():
        row = manual.partition(f"\n| `{group}` |")[2].partition("\n")[0]
        ours = [name for name in choices.split(", ") if bundled("conf", group, f"{name}.yaml").is_file()]
        assert "_schema" not in choices and [name for name in ours if f"`{name}`" not in row] == []


def test_a_glob_sweeps_over_a_groups_files(jobs, capsys):
    assert run.main(["-m", "planner=glob(rrt*,exclude=*paper)"]) == 0
    assert [job.planner["name"] for job in jobs] == ["rrt", "rrtstar"]
    assert run.main(["-m", "planner=glob(prm*)"]) == 2
    assert "matches none of astar" in capsys.readouterr().err


@pytest.mark.parametrize(("more", "seeds"), [([], [3, 4]), (["seed=5,6"], [5, 6]), (["hydra.mode=RUN"], [0])])
def test_a_file_can_ask_for_a_sweep(jobs, more, seeds):
    Path("mine.yaml").write_text(
        "defaults: [config, _self_]\nhydra: {mode: MULTIRUN, sweeper: {params: {seed: '3,4'}}}\n"
    )
    assert run.main(["--config-dir", ".", "--config-name", "mine", *more]) == 0
    assert [job.seed for job in jobs] == seeds
