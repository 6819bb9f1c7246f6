from pathlib import Path

import pytest
from suite_helpers import row_of, suite_with, table

from simharness import report
from simharness.launch.methods import completed
from simharness.results import Run
from simharness.results.folder import write_config, write_result
from simharness.results.summary import result_rows, write_summary

SHORTCUTS = {"coarsen": None, "taut": True}


def planner(name, **options):
    settings = completed("planner", {"name": name, **options}, [])
    return {"task": {"name": "plan"}, "limits": {"clearance": 0.35}, "planner": settings}


def mapper(name, alignment=0):
    return {"task": {"name": "map", "alignment": alignment}, "mapper": {"name": name}}


@pytest.fixture
def reported(tmp_path, capsys):
    """What the terminal and the page say of a sweep with these configs."""

    def said(*configs):
        for index, config in enumerate(configs):
            write_config(tmp_path / str(index), config)
            write_result(Run(tmp_path / str(index), config, "success", metrics={"map/sdf_mae_m": 0.1}))
        assert report.main([str(tmp_path), "-o", str(tmp_path / "page.html")]) == 0
        return capsys.readouterr().out, (tmp_path / "page.html").read_text().partition("<body")[2]

    return said


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (
            planner("astar"),
            "bubblestar: coarsen=3 weight=1.1 taut=true; astar: coarsen=1 weight=1 taut=false",
        ),
        (planner("astar", resolution=0.11, **SHORTCUTS), "astar: resolution=0.11"),
        (planner("rrt"), "rrt: taut=false"),
        (planner("astar_paper", coarsen=3, weight=1.1, taut=True), "astar_paper: corridor=paper"),
        (planner("astar_matched"), None),
        (planner("astar", **SHORTCUTS), None),
        (planner("astar", coarsen=3, weight=1.1, taut=True), None),
        (planner("bubblestar", taut=False), None),
    ],
)
def test_a_report_names_unmatched_planners(reported, other, words):
    for text in reported(planner("bubblestar"), other):
        assert ("planner=astar_matched" in text) == bool(words) and (words or "") in text


@pytest.mark.parametrize(("spacings", "is_noted"), [((0.1, 0.2), False), ((0.1,), True)])
def test_planners_that_are_swept_together_are_matched(reported, spacings, is_noted):
    ours = [planner("bubblestar", resolution=spacing) for spacing in (0.1, 0.2)]
    for text in reported(*ours, *(planner("astar_matched", resolution=spacing) for spacing in spacings)):
        assert ("Unmatched planners" in text) == is_noted


@pytest.mark.parametrize(
    ("other", "is_noted"),
    [(mapper("octomap"), True), (mapper("octomap", 1), False), (mapper("truth"), False)],
)
def test_a_report_notes_mappers_at_one_alignment(reported, other, is_noted):
    for text in reported(mapper("oren", other["task"]["alignment"]), other):
        assert ("task.alignment=0 only" in text) == is_noted


def test_a_suite_says_so_in_every_form(tmp_path):
    entries = [
        e for name in ("bubblestar", "astar") for e in row_of({"planner": name}, [1], config=planner(name))
    ]
    write_summary(suite_with(entries, tmp_path))
    for name in ("tables.md", "tables.tex", "report.html"):
        assert "Unmatched planners" in (tmp_path / name).read_text()
    assert "unmatched" in table(entries, "paired")[0]["Verdict"]


@pytest.mark.parametrize(
    ("task", "stages", "title", "columns"),
    [
        ("map", {"optimizer": "mine"}, "m", ["m", "", "", "", ""]),
        ("plan", {}, "m + p", ["m", "p", "", "minco", "geometric"]),
        ("plan", {"controller": "mine"}, "m + p + mine", ["m", "p", "", "minco", "mine"]),
        ("navigate", {}, "m + p", ["m", "p", "replanning", "minco", "geometric"]),
        ("navigate", {"navigator": "mine"}, "mine", ["", "", "mine", "", "geometric"]),
    ],
)
def test_stages_are_named_where_they_apply(task, stages, title, columns):
    names = {"task": task, "env": "w", "mapper": "m", "planner": "p", **stages}
    entries = row_of({}, [1], config={group: {"name": name} for group, name in names.items()})
    (row,) = result_rows(suite_with(entries, Path()))
    assert [row[group] for group in ("mapper", "planner", "navigator", "optimizer", "controller")] == columns
    assert entries[0].run.title == f"{title} in w"
