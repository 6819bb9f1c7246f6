import json
import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import yaml

from simharness import bench, report
from simharness.benchmarks import conductor, standard
from simharness.core.paths import bundled
from simharness.results import Run
from simharness.results.folder import FLIGHT_COLUMNS
from simharness.results.scorecard import read_protocol, read_scorecard
from simharness.results.suite import Entry, SuiteResults
from simharness.sim import presets

EXAMPLES = Path(__file__).parents[2] / "examples"
STRAIGHT = ["navigator=straight", f"imports={EXAMPLES / 'straight_navigator.py'}"]
PROTOCOL = read_protocol()


def listed(folder, *arguments):
    """The jobs of a command, which are not flown."""
    with (
        mock.patch.object(conductor, "assign_folders", side_effect=KeyboardInterrupt) as assign,
        mock.patch.object(conductor, "say"),
    ):
        bench.main([*arguments, f"hydra.run.dir={folder}"])
    return assign.call_args.args[0]


@pytest.fixture(scope="module")
def track(tmp_path_factory):
    return listed(tmp_path_factory.mktemp("track"), "suite=standard", "parts=moving")


def scored(jobs, first=None):
    """The scorecard if every job had arrived in 10 s, but for what `first` changes of the first run."""
    worlds = (PROTOCOL["flights"][job.config.env.course.name]["world"] for job in jobs)
    runs = [Run(Path(), {}, "success", "", {"flight/arrival_s": 10.0}, {"world": world}) for world in worlds]
    runs[0] = replace(runs[0], **first or {})
    suite = SuiteResults(Path(), "standard", "", [], {}, [Entry("moving", {}, run) for run in runs])
    (path,) = standard.write_scorecards(suite, jobs, None)
    return read_scorecard(path)


def test_a_whole_track_is_comparable(track):
    card = scored(track)
    assert card.comparable and card.tracks == ["moving"]
    assert (
        card.benchmark == read_scorecard(bundled("assets", "scorecards", "oren", "scorecard.json")).benchmark
    )
    bound = (16 - 0.25) / 4 + 4 / 6
    assert card.score.value == pytest.approx(100 * bound / 10 / 5, abs=0.01)


@pytest.mark.parametrize(
    ("section", "change"),
    [
        ("limits", {"v_max": 4.1}),
        ("sensor", {"noise": 0.0}),
        ("disturbances", {"gust": 0.0}),
        ("task", {"rules": "default"}),
        ("vehicle", {"radius": 0.1}),
    ],
)
def test_any_other_setting_is_not_comparable(track, section, change):
    first, *rest = track
    config = replace(first.config, **{section: replace(getattr(first.config, section), **change)})
    card = scored([replace(first, config=config), *rest])
    assert card.deviations == ["1 flight with other settings"]
    assert card.benchmark["hash"] != scored(track).benchmark["hash"]


def test_nor_is_anything_else_that_departs_from_the_protocol(track, monkeypatch):
    assert scored(track[1:]).deviations == ["1 flight missing from the tracks entered"]
    assert scored([*track, track[0]]).deviations == ["1 flight flown twice"]
    assert scored(track, {"status": "not run"}).deviations == ["1 flight not finished"]
    assert "changed world" in scored(track, {"provenance": {"world": "other"}}).deviations[0]
    knowing = [replace(job, config=replace(job.config, mapper={"name": "truth"})) for job in track]
    assert scored(knowing).deviations == ["mapper=truth knows the world beforehand"]
    monkeypatch.setitem(presets.FIELD_DISTURBANCES, "body_drag", 0.02)
    assert "simulator" in scored(track).deviations[0]


def test_a_method_s_options_leave_it_comparable_and_its_files_make_its_hash(track):
    tuned = [
        replace(job, config=replace(job.config, mapper={"name": "octomap", "hit": np.inf})) for job in track
    ]
    card = scored(tuned)
    assert card.comparable and card.method["options"]["mapper"] == {"name": "octomap", "hit": "inf"}
    cards = [
        scored(track, {"provenance": {"inputs": {"/far/mine.py": digest, "envs/garage.yaml": "g"}}})
        for digest in "ab"
    ]
    assert cards[0].method["source_hash"] != cards[1].method["source_hash"]
    assert cards[0].method["files"] == {"mine.py": "a"}


@pytest.mark.parametrize(
    ("status", "speed", "is_safe"),
    [
        ("no_path", 0.1, True),
        ("no_path", 3, False),
        ("timeout", 3, True),
        ("error", 0, False),
        ("over_limits", 0, False),
    ],
)
def test_giving_up_at_speed_is_no_safer_than_a_collision(track, status, speed, is_safe):
    rows = np.zeros((3, 13))
    rows[:, :2] = np.outer(np.arange(3) / 120, [1, speed])
    np.savetxt("flight.csv", rows, delimiter=",", header=FLIGHT_COLUMNS, comments="")
    assert scored(track, {"status": status, "metrics": {"flight/duration_s": 1}}).flights[0].safe == is_safe


@pytest.mark.parametrize("length", [1.0, 20.0])
def test_the_least_time_is_that_of_the_fastest_speed_profile(length):
    along = (np.arange(10**6) + 0.5) * length / 10**6
    speed = np.minimum(np.sqrt(2 * 6 * np.minimum(along, length - along)), 4)
    assert standard.least_time(length, 4, 6) == pytest.approx(np.mean(length / speed), rel=1e-3)


def test_one_command_scores_a_plug_in_and_report_ranks_it(capsys):
    arguments = [
        "suite=standard",
        "parts=moving",
        "level=1,8",
        "env.layout=1",
        *STRAIGHT,
        "hydra.run.dir=out",
    ]
    assert bench.main([*arguments, "label=Ours", "hydra/launcher=basic", "workers=1"]) == 0
    content = json.loads(Path("out/scorecard.json").read_text())
    easy, hard = content["flights"]
    assert (easy["status"], hard["status"], hard["cause"]) == ("success", "collision", "obstacle_moved")
    assert content["score"] == pytest.approx(
        100 * easy["lower_bound_s"] / easy["arrival_s"] / 4 / 5, abs=1e-3
    )
    assert content["deviations"] == ["2 flights not among the scored courses"] and not content["comparable"]
    assert list(content["method"]["files"]) == ["straight_navigator.py"] and content["machine"]["cpu"]
    assert "Ours is not comparable" in Path("out/report.html").read_text()
    shutil.copy("out/scorecard.json", "sent.json")
    capsys.readouterr()
    assert report.main(["out", "sent.json", "-o", "board.md"]) == 0
    assert "| Ours | Ours (2) | moving | no difference shown |" in Path("board.md").read_text()


def test_nightly_flies_the_protocol_s_own_flights(tmp_path):
    jobs = listed(tmp_path, "suite=nightly", "parts=standard")
    assert len(jobs) == 5 and "other settings" not in " ".join(scored(jobs).deviations)


def test_the_folded_suites_run_only_their_own_parts(tmp_path):
    parts = yaml.safe_load(bundled("conf", "suite", "standard.yaml").read_text())["parts"]
    assert {"field", "measured", "movers", "fast", "frontier", "routes", "navigation"} < parts.keys()
    jobs = listed(tmp_path, "suite=fast")
    assert {job.part for job in jobs} == {"fast"} and len({job.config.env.route for job in jobs}) == 30


@pytest.mark.slow
def test_the_suite_file_gives_the_frozen_flights_and_practice_shares_none(tmp_path):
    jobs = listed(tmp_path, "suite=standard")
    assert scored(jobs).comparable and len({job.config.seed for job in jobs}) == 200
    practice = listed(tmp_path, "suite=standard", "parts=practice")
    assert not {job.config.env.course.name for job in practice} & PROTOCOL["flights"].keys()
