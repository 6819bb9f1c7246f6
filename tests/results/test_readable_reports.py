"""What a reader needs beside the numbers."""

import re
from pathlib import Path

import numpy as np
from suite_helpers import PATH, row_of, suite_with

from simharness.results import Run, read_run
from simharness.results.folder import write_result
from simharness.results.pages import write_comparison
from simharness.results.summary import write_summary
from simharness.tasks.replay_log import ReplayLog


def test_a_suite_defines_its_columns_links_its_files_and_is_ready_for_a_paper(tmp_path):
    config = {"conditions": {"name": "field"}}
    entries = [
        *row_of({"limits.v_max": "2"}, [5, 6], config=config),
        *row_of({"limits.v_max": "4"}, [7, None]),
    ]
    entries[0].run.provenance = {"version": "0.1.0", "commit": "abcdef0123"}
    entries[-1].run.cause, entries[-1].run.failed_at_s = "seen_too_late", 3.25
    (figure,) = write_summary(suite_with(entries, tmp_path, charts=[PATH, "plan/pth_m"]))
    page, latex = ((tmp_path / name).read_text("utf-8") for name in ("report.html", "tables.tex"))
    links = re.findall(r'href="([\w/]+\.\w+)"', page)
    assert len(links) == 4 and all((tmp_path / link).is_file() for link in links)
    for text in (page, latex):
        assert "Speed limit (m/s)" in text and "in flight that of the reference" in text
        assert "seen too late to stop, at 3.2 s" in text and "did you mean" in text
    assert r"0.1.0 (abcdef0), in field conditions.}\label{tab:s-p}" in latex
    assert "seen_too_late,3.25" in (tmp_path / "results.csv").read_text()
    assert b"/Type3" not in (pdf := figure.with_suffix(".pdf").read_bytes()) and b"/FontFile2" in pdf


def test_a_comparison_shows_lone_settings_other_conditions_and_the_best_that_succeeded(tmp_path):
    def made(status, seconds, speed=4, **options):
        config = {"navigator": {"name": "mine", **options}, "limits": {"v_max": speed}}
        return Run(Path("nowhere"), config, status, "", {"flight/duration_s": seconds})

    runs = {"a": made("success", 21.5), "b": made("success", 19.5, gain=0.37), "c": made("collision", 2.5)}
    write_comparison(tmp_path / "a.html", runs)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "navigator.gain" in page and set(re.findall(r"class=best>([\d.]+)", page)) == {"19.5"}
    assert "different conditions" not in page
    write_comparison(tmp_path / "b.html", runs | {"d": made("success", 9, speed=8)})
    assert "different conditions (limits.v_max)" in (tmp_path / "b.html").read_text("utf-8")


def test_a_cause_is_stored_and_read_back(tmp_path):
    write_result(Run(tmp_path, {}, "timeout", cause="stuck", failed_at_s=0.0))
    assert read_run(tmp_path).explanation == "the vehicle was stuck, from 0.0 s"


def test_every_frame_near_a_failure_is_kept():
    frames = [(number / 30, np.zeros((1, 1))) for number in range(3000)]
    log = ReplayLog(None, [8.0], frames=frames[::60])
    log.recent.extend(frames)
    times = np.array([time for time, _ in log.frames_around(50.0)])
    assert np.allclose(np.diff(times[(times >= 47) & (times <= 51)]), 1 / 30) and len(times) < 200
    assert len(log.frames_around(None)) == 50
