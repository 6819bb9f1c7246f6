"""The manual's tables of results are those of their files."""

import re
import shutil

import pytest
from suite_helpers import planners, suite_with

from tools import results


@pytest.mark.parametrize("page", results.pages(), ids=lambda page: page.name)
def test_a_page_has_the_tables_of_its_files(page):
    assert page.read_text("utf-8") == results.filled(page), "Run `make reference`."


def test_every_measurement_is_shown_and_names_its_commit():
    shown = {
        block[2] for page in results.pages() for block in results.BLOCK.finditer(page.read_text("utf-8"))
    }
    files = list(results.MEASUREMENTS.glob("*.csv"))
    assert files and {file.stem for file in files} <= shown
    assert all(re.search(r"^# commit: [0-9a-f]{40}$", file.read_text("utf-8"), re.M) for file in files)


def test_other_seeds_give_the_same_order_wherever_a_difference_is_claimed():
    table = results.replication(results.scorecards(results.MEASUREMENTS / "other-seeds"))
    leads = [float(row[-1].split()[0]) for row in table.rows if "better" in row]
    assert leads and min(leads) > 0


def test_every_fault_lowers_the_score():
    cards = results.scorecards(results.MEASUREMENTS / "spoiled")
    best, *others = (card.method["options"]["navigator"]["fault"] for card in cards)
    assert best == "none" and sorted(others) == ["late", "reckless", "short_sighted", "slow"]


def test_a_suite_s_table_is_recorded_and_changes_the_page(tmp_path, monkeypatch):
    suite = suite_with(planners(rrt=[12.5]), tables={"Paths": ["plan/path_m"]})
    suite.entries[0].run.provenance.update(commit="c", cores=2, cpu="Z80")
    monkeypatch.setattr(results, "read_suite", lambda folder: suite)
    monkeypatch.setattr(results, "MEASUREMENTS", shutil.copytree(results.MEASUREMENTS, tmp_path / "files"))
    results.record("mapping", tmp_path, "Paths")
    page = results.filled(results.ROOT / "docs" / "benchmarks.md")
    assert (
        "| rrt | 1/1 | 12.5 |" in page
        and "`python -m simharness.bench suite=s parts=p` on 2 cores of Z80" in page
    )
