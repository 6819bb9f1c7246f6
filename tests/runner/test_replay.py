"""The replay of a run: its file, its player in a real browser, and its videos."""

import html
import json
import re
import shutil
import sys
from dataclasses import replace
from importlib import resources
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from browser import rendered
from PIL import Image, ImageColor, ImageSequence

from simharness import export, report, run
from simharness.results import read_run
from simharness.results.folder import FLIGHT_COLUMNS, MOVER_COLUMNS
from simharness.results.replay import display, video
from simharness.results.replay.file import Replay, _thinned, read_replay
from simharness.results.replay.player import players
from simharness.results.replay.video import current
from simharness.worlds import load_world

FORMAT_1 = Path(__file__).with_name("run_format_1")
PLOTLY = resources.files("plotly") / "package_data" / "plotly.min.js"
PLUGINS = Path(__file__).with_name("faulty_plugins.py")
PROBE = """<script>addEventListener("load", () => {
  const part = name => document.querySelector(".replay ." + name), found = [];
  const pixels = name => {
    const {width, height} = part(name), counts = {};
    const {data} = part(name).getContext("2d").getImageData(0, 0, width, height);
    for (const rgba of new Uint32Array(data.buffer))
      counts[rgba & 0xffffff] = (counts[rgba & 0xffffff] ?? 0) + 1;
    return counts;
  };
  const note = () => found.push({
    time: +part("time").value, now: part("now").textContent, view: pixels("view"), depth: pixels("depth"),
    marks: [...part("marks").children].map(mark => mark.title), key: part("key").textContent,
    taken: part("taken").textContent, button: part("play").textContent,
    players: document.querySelectorAll(".replay").length,
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  });
  const set = (name, value) => {
    part(name).value = value;
    for (const kind of ["input", "change"]) part(name).dispatchEvent(new Event(kind));
  };
  note();
  for (const step of [STEPS]) { step(); note(); }
  document.body.append(Object.assign(document.createElement("samp"), {textContent: JSON.stringify(found)}));
});</script></body>"""


def navigated(room, folder, *overrides):
    assert run.main([*room, "task=navigate", "sensor.rate_hz=10", *overrides, f"hydra.run.dir={folder}"]) == 0
    return read_run(folder)


@pytest.fixture(scope="module")
def arrived(room, tmp_path_factory):
    return navigated(room, tmp_path_factory.mktemp("replay") / "arrived", "mapper=octomap")


@pytest.fixture(scope="module")
def crashed(room, arrived):
    """Into the pillar on the direct line."""
    return navigated(room, arrived.folder.with_name("crashed"), f"imports={PLUGINS}", "navigator=heedless")


@pytest.fixture(scope="module")
def watched(arrived):
    """The flight that arrived, with a walker standing by."""
    folder = shutil.copytree(arrived.folder, arrived.folder.with_name("watched"))
    walker = [[time, 0, 3, 3, 0.9, 0.3, 1.2] for time in arrived.flight[:, 0]]
    np.savetxt(folder / "movers.csv", walker, delimiter=",", header=MOVER_COLUMNS, comments="")
    return read_run(folder)


@pytest.fixture
def probe(chromium, tmp_path):
    def probe(page, *steps):
        """What the player shows at first and after each step. The other charts are slow, and left out."""
        plotly_js = PLOTLY.read_text("utf-8")
        text = Path(page).read_text("utf-8").replace(plotly_js, "const Plotly = {newPlot() {}};")
        script = PROBE.replace("STEPS", ", ".join(f"() => {step}" for step in steps))
        (copy := tmp_path / "probed.html").write_text(text.replace("</body>", script), "utf-8")
        body, log = rendered(chromium, copy, tmp_path, webgl=False)
        assert "Uncaught" not in log
        return json.loads(html.unescape(re.search("<samp>(.*)</samp>", body)[1]))

    return probe


def count(shown, colour):
    return shown["view"].get(str(int.from_bytes(bytes(ImageColor.getrgb(colour)), "little")), 0)


def mapped(shown):
    """Pixels of the map's greens and blues. The world is grey."""
    colours = np.array([list(int(key).to_bytes(3, "little")) for key in shown["view"]])
    return np.array(list(shown["view"].values()))[colours[:, 1] - colours[:, 0] > 12].sum()


@pytest.fixture(scope="module")
def drawn(room, arrived):
    return navigated(
        room, arrived.folder.with_name("drawn"), f"imports={PLUGINS}", "navigator=drawing", "task.timeout_s=2"
    )


def test_a_navigator_s_numbers_are_kept_and_charted(drawn):
    assert np.allclose(drawn.log["twice the time"], drawn.flight[:, :1] * [1, 2]) and "never" not in drawn.log
    assert drawn.metrics["log/twice the time"] == pytest.approx(2, abs=0.01)
    assert '"twice the time"' in (drawn.folder / "report.html").read_text("utf-8")
    assert np.array_equal(drawn.state[:, :4], drawn.flight[:, :4])


def test_a_navigator_s_drawings_show_until_it_clears_them(drawn, probe):
    line, dots = display.drawings(replay := read_replay(drawn))
    assert line.at(1.5)[1] == pytest.approx([3, 2.5, 1.5], abs=0.11) and len(dots.at(0.5)) == 9
    before, after = probe(drawn.folder / "report.html", "set('time', 0.5)", "set('time', 1.5)")[1:]
    assert "wish" in before["key"] and count(before, line.colour) > 10 < count(after, line.colour)
    assert count(before, dots.colour) > 30 and count(after, dots.colour) == 0
    pictures = [np.array(video.View(drawn, replay, (800, 400)).at(row)) for row in (60, 180)]
    assert [(each == ImageColor.getrgb(dots.colour)).all(axis=2).any() for each in pictures] == [True, False]


def test_a_replay_from_before_drawings_opens_whole():
    stored = read_run(FORMAT_1.with_name("replay_format_1"))
    replay = read_replay(stored)
    with np.load(stored.folder / "replay.npz") as arrays:
        assert all(np.array_equal(getattr(replay, name), arrays[name]) for name in arrays if name != "format")
    assert (
        len(replay.map_cells)
        and len(replay.routes)
        and not display.drawings(replay)
        and not len(stored.state)
    )
    assert "known" in players({"old": stored}, 1e7)[0]["flights"][0]


def test_keeping_a_replay_does_not_change_the_flight(room, arrived):
    plain = navigated(room, "plain", "mapper=octomap", "figures=false")
    np.testing.assert_array_equal(plain.flight, arrived.flight)
    assert not Path("plain/replay.npz").exists()


def test_it_holds_the_map_as_it_grew_and_the_plans_that_were_flown(arrived):
    replay, world = read_replay(arrived), load_world(arrived.setting("env.path"))
    centres, since = replay.map_cells * replay.map_size, replay.map_spans[:, 0]
    assert arrived.status == "success" and world.distance(centres).max() < replay.map_size
    assert (
        since.min() == 0 and since[centres[:, 0] > 11.8].min() > 0.5
    )  # the far wall is out of range at first
    for time, *reference in arrived.flight[::30, [0, 4, 5, 6]]:
        if len(plan := current(replay.trajectories, time)):
            assert np.linalg.norm(plan[:, 1:] - reference, axis=1).min() < 0.35
    assert len(np.unique(replay.trajectories[:, 0])) > 1 and len(replay.corridors)
    np.testing.assert_allclose(current(replay.routes, np.inf)[-1, 1:], world.goal, atol=0.2)
    assert replay.frames[0, 24, 32] / 254 * 8 == pytest.approx(5.6 - 1.5, abs=0.1)  # to the pillar


def test_a_map_that_is_whole_from_the_start_is_shown_so(room):
    replay = read_replay(
        navigated(room, "truth", "mapper=truth", "task.timeout_s=0.3", "task.keep_map=false")
    )
    behind_the_camera = replay.map_cells[:, 0] * replay.map_size < 0.2
    assert behind_the_camera.sum() > 500 and (replay.map_spans[:, 0] == 0).all()


def test_a_long_flights_last_plans_are_all_kept():
    kept = _thinned(list(range(1000)))
    assert len(kept) == 300 and kept[0] == 0 and kept[-100:] == list(range(900, 1000))


def test_near_misses_are_those_that_the_metric_counts(arrived):
    grazed = replace(arrived, status="collision")
    gaps = np.ones(len(arrived.flight))
    gaps[[10, 11, 12, 50, -2, -1]] = 0.04, 0.01, 0.03, 0.02, 0.01, 0
    grazed.details = arrived.details | {"clearance": gaps + 0.2}
    found = display.events(grazed, Replay(looks=np.array([0.2]), emergencies=np.array([0.3])))
    assert [each.text for each in found] == [
        "near miss, 1.0 cm",
        "look",
        "emergency stop",
        "near miss, 2.0 cm",
        "contact",
    ]
    assert found[0].time == pytest.approx(11 / 120)


def test_a_failed_run_opens_just_before_its_failure(crashed, probe):
    assert (crashed.folder / "report.html").stat().st_size < 15e6
    steps = 'part("follow").click()', 'set("time", 0)', 'part("marks").lastChild.click()', 'set("cut", -2)'
    opened, whole, start, marked, cut = probe(crashed.folder / "report.html", *steps)
    assert [opened["time"] + 1, marked["time"]] == pytest.approx([crashed.flight[-1, 0]] * 2, abs=1e-3)
    assert marked["now"].endswith("3.9 m/s · contact") and "contact" not in start["now"]
    assert opened["marks"][-1].startswith("contact at") and "sensor hits" in opened["key"]
    assert count(opened, display.COLOURS["failure"]) > 50 and opened["overflow"] == 0
    assert count(marked, display.COLOURS["flown"]) > 2 * count(start, display.COLOURS["flown"]) > 0
    assert mapped(marked) > mapped(start) > 10 * mapped(cut) and len(start["depth"]) > 20
    assert whole["depth"] != start["depth"] and count(cut, "white") > 1.2 * count(start, "white")


def test_the_player_draws_the_plans_and_the_movers(watched, probe):
    assert report.main([str(watched.folder), "-o", "page.html"]) == 0
    catch = f"""{{ const {{draw}} = Player.prototype;
      Player.prototype.draw = function () {{ window.shown = this.flight; draw.call(this); }};
      set("time", {watched.flight[-1, 0] / 2}); }}"""
    layers = "known.corridors", "known.routes", "known.trajectories", "movers"
    removals = [f'{{ shown.{layer} = []; set("cut", 0); }}' for layer in layers]
    _, *views = (each["view"] for each in probe("page.html", catch, 'set("cut", 0)', *removals))
    assert [before != after for before, after in pairwise(views)] == [False, True, True, True, True]


@pytest.mark.parametrize("layer", ["corridors", "routes", "trajectories", "map_spans", "frames", "movers"])
def test_a_video_draws_each_layer(watched, arrived, monkeypatch, layer):
    def scene(run, replay):
        monkeypatch.setattr(video, "read_replay", lambda _: replay)
        frame = np.array(video._Film(run, 1).frame(len(run.flight) // 2))
        return frame[:, :200] if layer == "frames" else frame[: -video.STRIP]  # without the key

    replay = read_replay(watched)
    if layer == "movers":
        without = scene(arrived, replay)
    else:  # a line is moved out of sight, since a corridor shows only with its trajectory
        rows = getattr(replay, layer)
        is_plan = layer not in ("map_spans", "frames")
        spoilt = rows + 99 * np.eye(rows.shape[1])[3] if is_plan else np.zeros_like(rows)
        without = scene(watched, replace(replay, **{layer: spoilt}))
    assert (scene(watched, replay) != without).any(axis=2).sum() > 100


def test_it_plays_and_turns(crashed, probe):
    """The browser's clock and pointer are stood in for."""
    play = """{ requestAnimationFrame = step => (window.next = step, 1);
      part("play").click(); next(0); next(200); }"""
    drag = """{ const view = part("view"); view.setPointerCapture = view.hasPointerCapture = () => true;
      view.onpointerdown({clientX: 0, clientY: 0}); view.onpointermove({clientX: 90, clientY: 30}); }"""
    finish = "{ for (let n = 2; n < 14; n++) next(200 * n); }"
    opened, played, turned, ended = probe(crashed.folder / "report.html", play, drag, finish)
    assert played["time"] == turned["time"] == pytest.approx(opened["time"] + 0.2)
    assert played["view"] != turned["view"] and ended["time"] == pytest.approx(opened["time"] + 1)


def test_keys_step_and_play_and_holding_the_slider_pauses(crashed, probe):
    def key(name):
        return f'document.body.dispatchEvent(new KeyboardEvent("keydown", {{key: "{name}", bubbles: true}}))'

    clock = "{ requestAnimationFrame = () => 1; set('time', 0.33); }"
    hold, release = (f'part("time").dispatchEvent(new Event("pointer{way}"))' for way in ("down", "up"))
    steps = clock, key("ArrowRight"), key("ArrowLeft"), key(" "), hold, release
    _, _, on, back, playing, held, released = probe(crashed.folder / "report.html", *steps)
    assert [on["time"], back["time"]] == pytest.approx([0.4, 0.3]) and back["taken"] == "Depth at 0.30 s"
    assert [each["button"] for each in (back, playing, held, released)] == ["Play", "Pause", "Play", "Pause"]


def test_movers_go_on_after_the_chosen_flight_has_ended(watched, crashed, probe):
    short = shutil.copytree(crashed.folder, "short")
    walker = [[time, 0, 3, 3 + time / 2, 0.9, 0.3, 1.2] for time in watched.flight[:, 0]]
    for folder, rows in (
        (shutil.copytree(watched.folder, "long"), walker),
        (short, walker[: len(crashed.flight)]),
    ):
        np.savetxt(Path(folder, "movers.csv"), rows, delimiter=",", header=MOVER_COLUMNS, comments="")
    assert report.main(["long", "short", "-o", "both.html"]) == 0
    spy = """{ const {line} = View.prototype; View.prototype.line = function (points, colour, ...rest) {
      if (colour?.endsWith("d0")) part("play").textContent = points[0][1];
      line.call(this, points, colour, ...rest); }; }"""
    later = crashed.flight[-1, 0] + np.array([0.2, 0.8])
    opened, _, first, second = probe("both.html", spy, *(f"set('time', {time})" for time in later))
    assert opened["time"] == 0 and float(second["button"]) - float(first["button"]) == pytest.approx(
        0.3, abs=0.01
    )


def test_runs_on_one_route_play_together_and_an_old_run_alone(arrived, crashed, probe):
    assert report.main([str(arrived.folder), str(crashed.folder), str(FORMAT_1), "-o", "all.html"]) == 0
    steps = 'set("time", 2)', 'set("whose", part("whose").options[0].value)'
    _, crash, arrival = probe("all.html", *steps)
    assert crash["players"] == 2 and count(crash, "#0072b2") > 50 and count(crash, "#d55e00") > 50
    assert "corridor" in arrival["key"] and "corridor" not in crash["key"]


def test_an_old_run_shows_what_it_has():
    replay = read_replay(old := read_run(FORMAT_1))
    assert (
        len(replay.map_cells) > 500 and len(replay.corridors) == len(old.corridor) and not len(replay.frames)
    )


def test_what_does_not_fit_the_page_is_left_out(arrived, crashed):
    runs = {"a": arrived, "b": crashed}
    whole = len(json.dumps(players(runs, 1e9)))
    (player,) = players(runs, whole - 1000)
    assert ["known" in flight for flight in player["flights"]] == [False, True]  # the failure comes first
    (player,) = players({"b": crashed}, len(json.dumps(players({"b": crashed}, 1e9))) - 1000)
    assert "known" in player["flights"][0] and "world" not in player


def test_a_gif_runs_in_real_time_and_ends_at_the_contact(crashed):
    assert export.main([str(crashed.folder), "flight.gif"]) == 0
    with Image.open("flight.gif") as gif:
        frames = [
            (each.info["duration"], np.array(each.convert("RGB"), int))
            for each in ImageSequence.Iterator(gif)
        ]
    assert sum(duration for duration, _ in frames) / 1000 == pytest.approx(
        crashed.flight[-1, 0] + 1.5, abs=0.1
    )
    red = ImageColor.getrgb(display.COLOURS["failure"])
    first, last = ((np.abs(frames[n][1][60:340] - red).max(axis=2) < 25).sum() for n in (0, -1))
    assert first == 0 and last > 50


@pytest.mark.slow
def test_an_old_run_makes_an_mp4():
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    assert export.main([str(FORMAT_1), "./-flight 1.mp4"]) == 0
    frames, _ = ffmpeg.count_frames_and_secs("./-flight 1.mp4")
    assert frames / 30 == pytest.approx(read_run(FORMAT_1).flight[-1, 0] + 1.5, abs=0.1)


@pytest.mark.parametrize(
    ("spoilt", "output", "words"),
    [
        ("flight.csv", "a.gif", "no flight"),
        ("replay.npz", "a.gif", "damaged"),
        (None, "a.mp4", "'video' extra"),
    ],
)
def test_a_video_that_cannot_be_made_gets_one_message(crashed, monkeypatch, capsys, spoilt, output, words):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    folder = shutil.copytree(crashed.folder, "run")
    if spoilt:
        Path(folder, spoilt).write_text(FLIGHT_COLUMNS)
    assert export.main(["run", output]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and not Path(output).exists()
