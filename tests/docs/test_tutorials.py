"""Follows each tutorial as a reader would, with the files and commands that its Markdown shows.

A code block whose first line is a comment with a file's name is that file. Each line of an `sh` block is a
command. The quick tests run a page's first commands, and the slow ones run them all.
"""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import trimesh
from PIL import Image
from ros_helpers import PYTHON, needs_ros, needs_ros_1

from simharness import load_map
from simharness.results import read_run

TUTORIALS = Path(__file__).parents[2] / "docs" / "tutorials"
PAGES = sorted(path.stem for path in TUTORIALS.glob("*.md"))
SHORT_FOREST = "env.bounds=[[0,11,0],[12,19,4]]", "env.goal=[8,15,1.6]", "env.survey=[[10,15,1.6]]"
NO_EXTRAS = "figures=false", "task.measure_world=false", "task.keep_map=false"
ONE_COURSE = "level=1", "env.layout=1001"


class Reader:
    """Saves a page's files in `folder`, and runs its commands there in order."""

    def __init__(self, page, folder):
        self.folder, self.commands = folder, []
        markdown = (TUTORIALS / f"{page}.md").read_text("utf-8")
        for language, text in re.findall(r"^```(\w*)\n(.*?)^```$", markdown, re.M | re.S):
            if language == "sh":
                self.commands += map(shlex.split, text.replace("\\\n", " ").splitlines())
            else:
                name = re.match(r"# ([\w/]+\.\w+)\n", text)
                assert name, f"{page}.md has a block that is neither a file nor commands:\n{text}"
                (folder / name[1]).parent.mkdir(parents=True, exist_ok=True)
                (folder / name[1]).write_text(text, "utf-8")

    def run(self, word, *overrides):
        """Run the next command, which must hold `word`, with `overrides` added. Returns what it printed."""
        program, *arguments = self.commands.pop(0)
        assert program == "python" and word in arguments
        arguments = [each.replace("/usr/bin/python3", PYTHON or "") for each in arguments]
        command = [sys.executable, *arguments, *overrides]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=1800)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def arrival(self, run):
        """The run in that folder, which must have flown to its goal."""
        found = read_run(self.folder / run)
        assert found.status == "success", found.message
        assert found.metrics["flight/goal_error_m"] < 2  # the estimate may have drifted
        return found

    def read(self, name):
        return (self.folder / name).read_text("utf-8")


@pytest.mark.parametrize("page", PAGES)
def test_a_tutorial_has_pictures_and_needs_no_file_of_the_repository(page, tmp_path):
    markdown = (TUTORIALS / f"{page}.md").read_text("utf-8")
    pictures = re.findall(r"!\[.*?\]\((.*?)\)", markdown)
    assert pictures and all((TUTORIALS / picture).is_file() for picture in pictures)
    assert Reader(page, tmp_path).commands and "examples/" not in markdown
    for script in tmp_path.glob("*.py"):
        compile(script.read_text("utf-8"), script.name, "exec")


def test_the_first_flight_arrives_in_a_corner_of_the_forest(tmp_path):
    reader = Reader("first-flight", tmp_path)
    assert "success" in reader.run("simharness.run", *SHORT_FOREST, *NO_EXTRAS, "sensor.rate_hz=5")
    assert reader.arrival("runs/first").flight[-1, 1:4] == pytest.approx([8, 15, 1.6], abs=0.1)


@pytest.mark.slow
def test_the_whole_first_tutorial(tmp_path):
    reader = Reader("first-flight", tmp_path)
    reader.run("simharness.run")
    reader.run("task=navigate")
    reader.run("simharness.export")
    assert "different conditions" in reader.run("simharness.report")
    printed = reader.run("compare.py")
    assert read_run(tmp_path / "runs/first").metrics["map/sdf_mae_m"] < 0.05
    for run in ("runs/first", "runs/second"):
        assert f"{run}: success in {reader.arrival(run).metrics['flight/duration_s']:.1f} s" in printed
    assert (tmp_path / "runs/first/overview.png").is_file() and reader.read("runs/first/report.html")
    with Image.open(tmp_path / "flight.gif") as video:
        assert video.n_frames > 50
    assert reader.read("comparison.html") and not reader.commands


def test_the_readers_planner_finds_three_doorways(tmp_path):
    reader = Reader("your-planner", tmp_path)
    reader.run("navigator=mine", *NO_EXTRAS)
    assert reader.arrival("runs/one").methods["navigator"] == "mine"


def enter_the_benchmark(folder, *overrides):
    """Follow the planner's tutorial up to its part on ROS, with one course of each track."""
    reader = Reader("your-planner", folder)
    reader.run("navigator=mine")
    reader.run("parts=practice", "course=forest1,tight1")
    assert len(json.loads(reader.read("runs/practice/scorecard.json"))["flights"]) == 2
    reader.run("label=Fan", *ONE_COURSE, *overrides)
    return reader, reader.run("--published")


@pytest.mark.slow
def test_the_readers_planner_is_ranked_beside_the_published_ones(tmp_path):
    reader, printed = enter_the_benchmark(tmp_path)
    card = json.loads(reader.read("runs/mine/scorecard.json"))
    assert card["method"]["name"] == "Fan" and {"mine.py", "fan.py"} <= card["method"]["files"].keys()
    assert len(card["tracks"]) == 5 and card["score"] > 0
    assert all(flight["status"] != "error" for flight in card["flights"])
    assert card["deviations"] == ["195 flights missing from the tracks entered"]
    assert "Fan" in printed and "Leaderboard of the standard benchmark" in reader.read("board.html")


@needs_ros
@needs_ros_1
@pytest.mark.slow
def test_the_readers_node_is_flown_and_ranked(tmp_path):
    reader, _ = enter_the_benchmark(tmp_path, "parts=forest")
    courses = "level=1", "env.layout=1001,1002,1003"
    reader.run("navigator=ros", *courses, f"navigator.python={PYTHON}", "navigator.real_time_factor=0.5")
    flights = json.loads(reader.read("runs/ros/scorecard.json"))["flights"]
    # ROS flights do not repeat, and so simple a planner now and then hits a trunk.
    assert len(flights) == 3 and sum(flight["status"] == "success" for flight in flights) >= 2
    reader.run("--published")
    assert "FanROS" in reader.read("board.html") and not reader.commands


def check_the_site(folder, *overrides):
    """Follow the site's tutorial up to its part on the drone."""
    reader = Reader("your-site", folder)
    reader.run("make_hall.py")
    reader.run("mapper=truth", *overrides)
    assert_through_the_doorway(reader.arrival("runs/check"))
    return reader


def assert_through_the_doorway(run):
    x, y = run.flight[:, 1:3].T
    in_the_partition = y[np.abs(x - 8.1) < 0.1]
    assert len(in_the_partition) and (np.abs(in_the_partition - 5.4) < 0.8).all()


def test_the_readers_site_has_a_way_through(tmp_path):
    check_the_site(tmp_path, *NO_EXTRAS)


@pytest.mark.slow
def test_the_readers_drone_crosses_the_site(tmp_path):
    reader = check_the_site(tmp_path)
    reader.run("vehicle=mine")
    slow, fast = reader.arrival("runs/hall/0"), reader.arrival("runs/hall/1")
    assert_through_the_doorway(fast)
    assert fast.config["vehicle"]["mass"] == 1.6
    assert fast.metrics["flight/duration_s"] < slow.metrics["flight/duration_s"]
    reader.run("simharness.report")
    reader.run("simharness.export")
    assert np.ptp(trimesh.load(tmp_path / "map.ply").vertices[:, 0]) > 10
    assert np.loadtxt(tmp_path / "poses.tum")[-1, 1:4] == pytest.approx([14.5, 1.5, 1.5], abs=0.3)
    assert reader.read("hall.html") and (tmp_path / "map.bt").stat().st_size and not reader.commands


def test_the_library_maps_plans_and_navigates_round_the_pillar(tmp_path):
    reader = Reader("library", tmp_path)
    assert float(re.search(r"is (\S+) m away", reader.run("plan.py"))[1]) == pytest.approx(1, abs=0.03)
    assert load_map(tmp_path / "map.npz").distance([[6, 0, 1.5]])[0] == pytest.approx(1.2, abs=0.03)
    assert reader.run("fly.py").startswith("arrived") and not reader.commands
    for name in ("planned.txt", "flown.txt"):
        points = np.loadtxt(tmp_path / name)
        gaps = np.linalg.norm(points - np.clip(points, [4, -0.6, -2], [4.8, 1, 5]), axis=1)
        assert gaps.min() > 0.3 and points[-1] == pytest.approx([8, 0, 1.5], abs=0.01)
