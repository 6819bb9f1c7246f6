import csv
import io
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from browser import rendered
from suite_helpers import entry, suite_with

from simharness import load_map, report
from simharness.results import markup, read_run
from simharness.results.folder import write_config
from simharness.results.suite import Target
from simharness.results.summary import Table, suite_tables, target_table

FORMAT_1 = Path(__file__).with_name("run_format_1")
MARKUP = "<img src=x onerror=document.title=1>&"
AS_ON_A_PHONE = """<script>addEventListener("load", () => {
  const area = document.querySelector(".chart .nsewdrag");
  leaveScrolling(area.closest(".chart"));
  document.body.append("touches: " + getComputedStyle(area).pointerEvents);
});</script>"""


def suite_of(*runs, targets=()):
    return suite_with([entry(labels, metrics, status) for labels, status, metrics in runs], targets=targets)


def test_a_runs_report_draws_offline(flown, chromium, tmp_path):
    page = flown / "report.html"
    assert page.stat().st_size < 15e6
    (probed := tmp_path / "report.html").write_text(page.read_text("utf-8") + AS_ON_A_PHONE, "utf-8")
    body, log = rendered(chromium, probed, tmp_path)
    assert "Uncaught" not in log and "touches: none" in body
    assert body.count("js-plotly-plot") == 9 and "<canvas" in body and "no-webgl" not in body
    for words in (
        "mapped surface",
        "corridor",
        "flown",
        "Mapped distance",
        "Speed",
        "Clearance",
        "update rate",
    ):
        assert words in body
    assert not re.search(r'src="(?!data:)', body)


def test_names_stay_text_in_a_comparison(flown, chromium, tmp_path):
    copies = [shutil.copytree(flown, tmp_path / name) for name in ("plain", MARKUP)]
    write_config(copies[1], read_run(flown).config | {"planner": {"name": "</script>" + MARKUP}})
    assert report.main([*map(str, copies), "-o", "both.html"]) == 0
    body, log = rendered(chromium, tmp_path / "both.html", tmp_path, webgl=False)
    assert "Uncaught" not in log and body.count("js-plotly-plot") == 8
    assert "&lt;/script&gt;&lt;img src=x" in body and '<img src="x"' not in body


def test_format_1_still_opens(capsys):
    old = read_run(FORMAT_1)
    assert (old.status, old.title) == ("success", "octomap + bubblestar in room.yaml")
    assert len(old.corridor) == old.metrics["corridor/bubbles"]
    assert old.flight[-1, 1:4] == pytest.approx(old.config["env"]["goal"], abs=0.05)
    assert np.isfinite(load_map(FORMAT_1 / "map.npz").distance(old.flight[:, 1:4])).all()
    assert report.main([str(FORMAT_1), "-o", "old.html"]) == 0
    assert "success" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("result.json", '{"format": 2}', "upgrade simharness"),
        ("result.json", '{"format": 1, "sta', "not valid JSON"),
        ("result.json", '{"format": 1, "status": "success", "metrics": {"a": "b"}}', "numbers as metrics"),
        ("config.yaml", "a: [", "not valid YAML"),
        ("flight.csv", "t,x\n1,2\n", "first line"),
        ("details.npz", "PK", "damaged"),
    ],
)
def test_a_damaged_run_gets_one_message(name, content, words, tmp_path, capsys):
    (shutil.copytree(FORMAT_1, tmp_path / "run") / name).write_text(content)
    assert report.main(["run"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line and words in line


def test_failures_are_counted_and_miss_the_target():
    outcomes = [("success", 10.0), ("success", 10.0), ("collision", 1.0)]
    runs = [
        ({"seed": str(i)}, status, {"plan/path_m": length}) for i, (status, length) in enumerate(outcomes)
    ]
    means, targets, failures = suite_tables(
        suite_of(*runs, targets=[Target("short", "plan/path_m", at_most=20)])
    )
    assert means.rows == [["2/3 (1 collision)", "10 (2 of 3)"]]
    assert targets.rows[0][-1] == "missed: runs failed"
    assert [row[:2] for row in failures.rows] == [["p seed=2", "collision"]]


def test_a_target_can_be_a_ratio_of_rows():
    runs = [({"mapper": name}, "success", {"x": value}) for name, value in (("a", 1.0), ("b", 4.0))]
    ratio = Target("ratio", "x", at_most=0.3, of={"mapper": "a"}, over={"mapper": "b"})
    table = target_table(suite_of(*runs, targets=[ratio, replace(ratio, at_most=0.2)]))
    assert [row[-2:] for row in table.rows] == [["0.25", "met"], ["0.25", "missed"]]


def test_a_long_table_is_split_into_pages():
    text = markup.as_latex(Table("t", ["n"], [[f"row{n}"] for n in range(120)], 1))
    assert [page.count("row") for page in text.split(r"\begin{table*}")] == [0, 50, 50, 20]


def test_names_stay_text_in_tables():
    table = Table("t", ["name"], [["a|b_ <i> 5% \\x"]], 1)
    assert r"| a\|b\_ &lt;i&gt; 5% \\x |" in markup.as_markdown(table)
    assert r"5\% \textbackslash{}x" in markup.as_latex(table)
    text = markup.as_csv([{"name": "=1+1", "x": -2}, {"name": 'a,"b"'}])
    assert list(csv.reader(io.StringIO(text))) == [["name", "x"], ["'=1+1", "-2"], ['a,"b"', ""]]
