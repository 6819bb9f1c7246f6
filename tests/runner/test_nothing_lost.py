"""Full disks, plug-ins that exit, workers that are stopped, and files that are edited."""

import errno
import io
import itertools
import operator
import os
import shutil
from pathlib import Path

import pytest
import yaml

from simharness import bench, run
from simharness.launch import job
from simharness.launch.app import App
from simharness.results import read_run, writer
from simharness.results.suite import read_suite

PLUGIN = """
from simharness import mappers, planners
import edited_helper

@planners.register("edited")
class Edited:
    def plan(self, field, start, goal, clearance):
        raise RuntimeError(edited_helper.WORD)
"""


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def suite_of(settings, **part):
    Path("mine.yaml").write_text(yaml.safe_dump({"parts": {"a": {"set": settings, **part}}}))
    return ["suite=mine.yaml", "hydra.run.dir=out"]


def results():
    return [entry.run for entry in read_suite("out").entries]


def no_space(*arguments):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.fixture
def short(room):
    return [*room, "env.goal=[2.5,4,1.5]", "task.survey_s=0.4", "figures=false"]


def test_whichever_write_fails_the_run_that_was_to_be_replaced_is_whole(flown, short, monkeypatch):
    app = App("run", "config", [])
    config = app.run_config(
        app.compose(app.prepared([*short, "mapper=octomap", "task=map", "overwrite=true"]))
    )
    experiment = job.build_experiment(config, job.open_source(config))
    outcome = job.protocols.run(experiment)
    monkeypatch.setattr(job.protocols, "run", lambda experiment: outcome)
    monkeypatch.setattr(job, "open_source", lambda config: experiment.source)
    config.record, folder = True, Path(shutil.copytree(flown, "run"))
    (folder / "recording").mkdir()
    (folder / "recording" / "recording.json").write_text("earlier")
    before = contents(folder)

    def failing(original, is_write, is_due):
        def call(path, *rest, **options):
            if is_write(*rest, **options) and ".draft" in f"{path}{rest}" and is_due(next(writes), turn):
                no_space()
            return original(path, *rest, **options)

        return call

    opening = failing(io.open, lambda mode="r", *rest, **options: mode.strip("b+") != "r", operator.ge)
    monkeypatch.setattr(io, "open", opening)
    monkeypatch.setattr("builtins.open", opening)
    monkeypatch.setattr(os, "replace", failing(os.replace, lambda *rest, **options: True, operator.eq))
    for turn in itertools.count():  # noqa: B007
        writes = itertools.count()
        try:
            job.execute(config, folder)
        except job.InputError as error:
            assert "No space left" in str(error) and contents(folder) == before
        else:
            break
    assert turn >= 15 and read_run(folder).setting("task.name") == "map"
    names = {"result.json", "config.yaml", "details.npz", "map.npz", "recording"}
    assert {path.name for path in folder.iterdir()} == names


def test_a_picture_that_cannot_be_written_costs_neither_the_new_scores_nor_the_old_run(
    short, monkeypatch, capsys
):
    monkeypatch.setattr("simharness.results.figures.overview.write_overview", no_space)
    arguments = [*short, "mapper=truth", "figures=true", "hydra.run.dir=out"]
    assert run.main(arguments) == 2 and "overview.png could not be written" in capsys.readouterr().err
    assert read_run("out").status == "success"
    before = contents("out")
    assert run.main([*arguments, "overwrite=true"]) == 2
    assert "the earlier run there is kept" in capsys.readouterr().err and contents("out") == before


def test_an_interrupted_run_does_not_replace_a_finished_one(flown, short, faulty):
    before = contents(shutil.copytree(flown, "out"))
    stopped = [*short, faulty, "mapper=truth", "planner=faulty", "planner.fault=interrupt"]
    assert run.main([*stopped, "overwrite=true", "hydra.run.dir=out"]) == 130
    assert contents("out") == before


def test_a_sweep_repeats_a_survey_whose_map_could_not_be_written(short, monkeypatch):
    sweep = ["-m", *short, "mapper=octomap", "task=map", "hydra.sweep.dir=out"]
    with monkeypatch.context() as patch:
        patch.setattr(writer, "save_map", no_space)
        assert run.main(sweep) == 2
    assert read_run("out/0").status == "error" and "map.npz" in read_run("out/0").message
    assert run.main(sweep) == 0
    assert read_run("out/0").status == "success" and Path("out/0/map.npz").is_file()


def test_resuming_makes_a_missing_shared_map_again(short):
    arguments = suite_of([*short, "mapper=octomap"], shared_map=True)
    assert bench.main(arguments) == 0
    survey, flight = results()
    (survey.folder / "map.npz").unlink()
    shutil.rmtree(flight.folder)
    assert bench.main(arguments) == 0
    assert [each.status for each in results()] == ["success", flight.status] and flight.status != "error"


def test_a_plug_in_that_exits_is_an_error_with_a_folder(short, faulty, capsys):
    arguments = [*short, "mapper=truth", "hydra.run.dir=out"]
    assert run.main([*arguments, faulty, "planner=faulty", "planner.fault=exit"]) == 0
    assert (read_run("out").status, read_run("out").message) == ("error", "a plug-in called sys.exit(0)")
    Path("leaves_at_once.py").write_text("raise SystemExit(0)")
    assert run.main([*arguments, "imports=leaves_at_once.py"]) == 2
    assert "leaves_at_once.py: SystemExit" in capsys.readouterr().err


def test_a_suite_outlives_a_terminated_worker_and_resuming_repeats_its_run(short, faulty):
    settings = [*short, faulty, "mapper=truth", "planner=faulty"]
    arguments = suite_of(settings, vary={"planner.fault": ["terminated_once", "none"]})
    assert bench.main(arguments) == 0
    assert [each.status for each in results()] == ["error", "no_path"]
    assert bench.main(arguments) == 0
    assert [each.status for each in results()] == ["no_path", "no_path"]


def test_a_suite_repeats_what_an_edit_to_a_plug_in_or_a_mesh_has_changed(short, capsys):
    shutil.copytree(Path(short[1].partition("=")[2]).parent, "site")
    Path("edited_plugin.py").write_text(PLUGIN)
    Path("edited_helper.py").write_text("WORD = 'first'")
    variants = {"mine": ["imports=edited_plugin.py", "planner=edited"], "ours": []}
    arguments = suite_of([*short, "env.path=site/room.yaml", "mapper=truth"], vary={"who": variants})

    def repeated():
        assert bench.main(arguments) == 0
        return int(capsys.readouterr().out.partition("Runs: ")[2].split()[0])

    assert repeated() == 2
    Path("edited_helper.py").write_text("WORD = 'the second'")
    assert repeated() == 1 and "the second" in results()[0].message
    Path("edited_helper.py").write_text("WORD = 'first'")
    assert repeated() == 0 and "first" in results()[0].message
    with Path("site/room.obj").open("a") as mesh:
        mesh.write("\nv 1 1 1\n")
    assert repeated() == 2
